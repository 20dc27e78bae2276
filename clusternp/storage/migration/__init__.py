"""Bringing what earlier releases stored up to date: their files, and their pickles."""
