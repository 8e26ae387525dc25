"""Recommendations: scores from users to items, on a graph that is walked both ways."""
