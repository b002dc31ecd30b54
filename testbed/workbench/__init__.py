"""Writing, checking and porting operators. These are the names that a user's own file imports.

Each is imported when first used, so that the command line starts at once.
"""
