"""How cellular users move: one file for each model, producing `Paths`.

Each model makes a fixed set of long closed paths. Random Waypoint is one path through 32,768 uniform waypoints. SLAW
(Lee et al., 2009) is built in four steps:

1. Waypoints are split among quadrants, over 8 levels. At level l, the variance of a count over its mean is
   0.8 · 4^((l−1)(2−2H)), where H is `hurst`. An H above 0.8 needs more than 2000 waypoints.
2. Waypoints that are linked by steps of up to `cluster_range` form a cluster. A walker takes a fifth of the clusters,
   weighted by size, and a fifth of the waypoints in each.
3. It goes to an unvisited waypoint with a probability proportional to distance⁻³. Its pauses are truncated Pareto,
   with exponent 1.
4. It makes three trips, and swaps one cluster before each. Walkers are added until they have made 65,536 visits, or
   there are 1000 of them.
"""
