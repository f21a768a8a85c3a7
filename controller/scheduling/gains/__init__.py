"""CHASE's gains at a site with sales, stores, heaters or a demand charge."""
