"""Set events beside the incident log. Every stage takes these rules from here.

- Coverage (`coverage.py`): the days on which a log covers a corridor.
- The window match (`windows.py`): some cell of the event lies near the incident. It gives the paper's accuracy.
- The pinned match (`pinning.py`): the event begins at the incident. It gives the stricter accuracy.
- Attribution (`attribution.py`): which one of the records that match in both ways began the event, and how surely.
"""
