"""The branded elephant seals, with the brands of most of them hidden."""

from dataclasses import replace

import numpy as np

import jstl
from jstl.data.tagsets import CAUGHT, at_first_capture


def seals_foreseen(folder, branded=0.1, dependence="constant", draws=10):
    """For each random choice of seals that keep their brands: `recycled` over the true number."""
    seals = jstl.read(folder / "peers/elephant_seals_branded.csv", permanent_column="all")
    seals = seals.part(np.arange(len(seals.animals)).repeat(seals.animals))
    bare = (seals.sightings == CAUGHT) & ~at_first_capture(seals.sightings)
    shares = []
    for seed in range(draws):
        keeps = np.random.default_rng(seed).random(len(bare)) < branded
        hidden = bare & ~keeps[:, None]
        data = replace(
            seals,
            sightings=seals.sightings * ~hidden,
            permanent=keeps,
            animals=np.ones(len(bare), int),
        )
        shares.append(jstl.fit(data, dependence=dependence).recycled / hidden.any(axis=1).sum())
    return shares


def scarred_seals(folder):
    """Each history ends before its first tagless sighting, of which only the year is kept."""
    seals = jstl.read(folder / "peers/elephant_seals_branded.csv", permanent_column="all")
    bare = (seals.sightings == CAUGHT) & ~at_first_capture(seals.sightings)
    since = np.logical_or.accumulate(bare, axis=1)
    scars = np.diff(seals.animals @ since)
    seals = replace(seals, sightings=seals.sightings * ~since, permanent=~seals.permanent)
    histories = len(seals.animals)
    data = seals.part(np.append(np.arange(histories), np.zeros_like(scars)))
    data.sightings[histories:] = np.eye(seals.occasions)[1:] * (CAUGHT + 3)
    data.animals[histories:] = scars
    data.recycled[histories:] = data.removed[histories:] = True
    return data
