"""Files that each hold some of one port's quantities, such as p1_Etheta.csv and p1_Ephi.csv, as one."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from em_sparse.plugin import Piece
from em_sparse_measured.names import ANGLES, axis_role
from em_sparse_measured.variables import Contents, opened


@contextmanager
def joined(pieces: Sequence[Piece], sheet: str | None) -> Iterator[Contents]:
    """A name that is in several of the files gets the word from its file's name before it, as in "Etheta re"."""
    with ExitStack() as stack:
        files = [stack.enter_context(opened(piece.path, sheet)) for piece in pieces]
        if len(files) == 1:
            yield files.pop()
            return
        named = [pieces[0].source.options.get(role) for role in (*ANGLES, "port", "frequency")]
        first, axes = (
            files[0],
            [{name for name in each.variables if axis_role(name) or name in named} for each in files],
        )
        variables = {name: each for name, each in first.variables.items() if name in axes[0]}
        on_a_cut = sum(axis_role(name) in ANGLES for name in axes[0]) == 1
        for piece, contents, own in zip(pieces, files, axes, strict=True):
            word = piece.label.quantity
            if on_a_cut and word.lower() in ("theta", "phi"):
                cause = f'"{word}" in its name may be a component, or the angle that is swept.'
                raise contents.error(f"{cause} Name the files as in p1_Etheta, or as in p1_phi90.")
            if own != axes[0] or not all(
                np.array_equal(contents.variables[x].values, variables[x].values) for x in own
            ):
                raise contents.error(f"it holds {word} of the same port as {first.path.name}, but at other angles.")
            for name in (name for name in contents.variables if name not in own):
                shared = sum(name in each.variables for each in files) > 1
                if (title := f"{word} {name.replace('/', ' ')}" if shared else name) in variables:
                    raise contents.error(f'"{title}" is in {first.path.name} too.')
                variables[title] = contents.variables[name]
        yield replace(first, variables=variables)
