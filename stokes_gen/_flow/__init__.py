"""Stokes and Navier–Stokes flows, steady or in time. docs/flows.md states the schemes."""
