"""The formats in which GNSS observations are published."""
