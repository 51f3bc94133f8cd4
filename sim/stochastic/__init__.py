"""Continuous time: Poisson arrivals at `rate`, and exponential job sizes of mean 1.

The cost is the long-run mean of `n + energy * speed`, plus `alpha * c(d)` per unit of time for
each jump `d` of the speed. With many servers, the speed is the number of servers.

Servers are never idle, so every stable policy has a mean speed of `rate`, and energy adds
`energy * rate` to its cost.
"""
