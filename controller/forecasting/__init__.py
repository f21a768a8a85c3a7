"""Load, wind, heat and prices for the coming slots. Pure: history in, forecast out."""
