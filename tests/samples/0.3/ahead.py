def keep(n, s, alpha, forecast):
    """Serve every job at once, and keep the servers that the forecast needs."""
    return max(n, min(s, max(forecast)))
