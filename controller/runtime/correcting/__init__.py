"""Within a slot: changing the planned outputs by what the meters show now."""
