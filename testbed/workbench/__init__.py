"""Checking, comparing and porting operators."""
