"""From slots to a decision: forecasts and the policy."""
