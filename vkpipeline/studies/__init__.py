"""Analyses that users run on their own files or on a home: yield, scenarios, exports, turbulence and more."""
