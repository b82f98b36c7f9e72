"""Fitting the physical model to plateau scans."""
