"""The studies of `chase-ems study`. Each turns a `Setting` into `Findings`."""
