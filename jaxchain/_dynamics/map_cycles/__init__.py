"""The cycles of a map along one parameter.

A cycle of period `k` is `k` points, each of which the map takes to the next. `problem` states that
for continuation, `branch` describes one curve of it, and `seeds` finds cycles to begin at.
`diagram.find_map_cycles` is the way in.
"""
