"""Makes of controller, each modelled from its maker's description and never from our profile."""
