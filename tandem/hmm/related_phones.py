"""Letting a rare phone share the roots of a decision tree with one that differs only in tone or diacritics."""

from collections.abc import Sequence

import numpy as np

from tandem.hmm.tree import LEAF, PHONE, Tree
from tandem.lexicon.traits import families, nearest, trait_sets


def shared_roots(monophones: Tree, names: Sequence[str], frames: np.ndarray, min_frames: float) -> np.ndarray:
    """The roots ``[phones, parts]``, where each rare phone has those of its nearest kin that is not rare.

    Common phones keep their own. Likelihood would often split by context before tone, and leave words that differ only
    in tone with the same states.

    Args:
        monophones: The tree with a root for each part of each phone.
        names: The phones' names. The commonest phone of each base does not count as rare.
        frames: ``[phones]``, how often each was heard.
        min_frames: A phone is rare if it has fewer frames than this for each of its parts.
    """
    roots = monophones.roots.copy()
    is_common = frames >= min_frames * np.count_nonzero(roots >= 0, axis=1)
    for family in families(names):
        commonest = max(family, key=frames.__getitem__)
        common = {names[phone]: phone for phone in family if is_common[phone] or phone == commonest}
        for phone in family:
            if names[phone] not in common:
                roots[phone] = roots[common[nearest(names[phone], common) or names[commonest]]]
    return roots


def with_traits(clusters: np.ndarray, names: Sequence[str], heard: Sequence[int]) -> np.ndarray:
    """Sets of phones ``[Q, width]``: the ``clusters``, and the phones with each base, tone and diacritic.

    Args:
        clusters: ``[C, width]``, the sets that the data has shown to sound alike.
        names: The phones' names.
        heard: The phones that the data has. Any other belongs to the sets of its nearest kin among them.
    """
    by_trait = [np.isin(np.arange(clusters.shape[1]), members) for members in trait_sets(names)]
    sets = np.vstack([by_trait, clusters])  # of two questions that gain as much, the first is asked
    heard_names = {names[phone]: phone for phone in heard}
    for phone, name in enumerate(names):
        if name not in heard_names and (kin := nearest(name, heard_names)):
            sets[:, phone] = sets[:, heard_names[kin]]
    return sets


def for_each_phone(shared: Tree, frames: np.ndarray) -> Tree:
    """The same tying, in a tree that has roots and leaves for each phone, and so asks nothing about the phone itself.

    Args:
        shared: A tree whose roots several phones share.
        frames: ``[phones]``, how often each was heard. A state counts as that of the commonest phone that has it.
    """
    originals: list[int] = []  # the node of ``shared`` that each new node copies
    child: list[int] = []
    roots = np.full_like(shared.roots, -1)
    state_phone = np.full_like(shared.state_phone, -1)
    further_leaves: list[tuple[int, int]] = []

    def copy_of(node: int, phone: int) -> int:
        while shared.column[node] == PHONE:
            node = shared.child[node] + shared.answers[node, phone]
        originals.append(node)
        return len(originals) - 1

    for phone in np.argsort(-frames, kind="stable").tolist():
        for part in np.flatnonzero(shared.roots[phone] >= 0):
            roots[phone, part] = copy_of(shared.roots[phone, part], phone)
        while len(child) < len(originals):
            node = originals[len(child)]
            below = int(shared.child[node])
            if shared.column[node] != LEAF:
                child.append(copy_of(below, phone))
                copy_of(below + 1, phone)
            elif state_phone[below] < 0:
                state_phone[below] = phone
                child.append(below)
            else:
                child.append(shared.num_states + len(further_leaves))
                further_leaves.append((below, phone))
    return Tree(
        roots=roots,
        column=shared.column[originals],
        answers=shared.answers[originals],
        child=np.array(child, np.int32),
        state_phone=state_phone,
        state_part=shared.state_part,
        further_leaves=np.array(further_leaves, np.int32) if further_leaves else None,
    )
