"""The worst case, exactly.

The adversary wants the policy's cost high and the offline cost low, so it may as well choose the
offline schedule too. That leaves one player on the joint state (policy state, offline state), and
the ratio exceeds r exactly if some path has `policy cost - r * offline cost` above 0.
"""
