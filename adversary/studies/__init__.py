"""Many searches put to one purpose: leaderboards, tuning, and the paper recomputed."""
