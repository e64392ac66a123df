"""Events and switches in a trajectory.

A *guard* is a number that must stay between two bounds for the motion to be smooth: a switch's
argument, an event's condition, or the share of one side in a slide. A *jump* is all that happens at
one moment, when guards reach their bounds or a timed event is due.

Begin reading at `iteration`, which puts these parts together:

- `filippov` gives the field with its switches held, on one side of each or sliding along one.
- `guards` reads the guards, and `arrival` makes a step end where the first reaches a bound.
- `timetable` knows when the timed events are due.
- `settling` carries out a jump, and `saltation` takes the tangent vectors across it.
- `state` declares what a member remembers for all this.
"""
