"""From files to `Snapshots`, in four steps.

1. `formats` opens each file as a `Dataset`, and decides nothing.
2. `infer` makes every decision, and writes it with its reason into a `Schema`.
3. `arrange` joins files and rows as the schema says, by `concat` and `pivot`.
4. `apply` reads the snapshots as the schema says, and `account` names all that is left out.
"""
