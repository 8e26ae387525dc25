"""Estimating what each method would cost, choosing one, and fixing its parameters."""
