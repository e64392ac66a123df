"""The reader of XPPAUT's `.ode` files. docs/xppaut.md says what is read and what is refused.

`reader` runs these steps:

1. `lines` drops comments, joins continued lines and writes out arrays.
2. `declarations` sorts the statements into equations, parameters, functions and so on.
3. `formulas` parses each formula, and `expansion` writes out its functions and sums.
4. `tables` reads the tabulated functions, and `resets` the `global` lines.

On the way, `auxiliary` holds back the errors that concern only `aux` quantities.

XPPAUT ignores letter case. So a *key* here is a name in lower case, while the model keeps each
name as its definition spells it.
"""
