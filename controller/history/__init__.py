"""What the site measured, decided and wrote, kept in SQLite."""
