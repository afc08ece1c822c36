"""Choosing the best file for a goal, by searching one ladder after another."""

from __future__ import annotations

from itertools import zip_longest

from qpass_cli.arrays import Float64
from qpass_cli.codec.export.ladders import FOR_PSNR, FOR_THE_EYE, Ladder
from qpass_cli.codec.export.model import predict
from qpass_cli.codec.export.search import Goal, levelled, search
from qpass_cli.codec.export.trials import Trial, Trials

LOOKS_LOSSLESS = 90.0  # On the scale of SSIMULACRA2.
_MOST_THOROUGH_PIXELS = 1 << 21  # That is enough for 1920 x 1080.


def best_file(trials: Trials, goal: Goal, *, for_psnr: bool = False) -> Trial:
    """Return the best-looking file within a size, or the smallest file with a score or a PSNR.

    If no file meets the goal, the one that comes nearest is returned.
    """
    content = trials.content
    ladders = (FOR_PSNR if for_psnr else FOR_THE_EYE)[trials.target.name]
    if trials.frames.first().channels == 1:
        ladders = [ladder for ladder in ladders if not ladder.halves_chroma]
    if trials.frames.count > 1 or content.pixels > _MOST_THOROUGH_PIXELS:
        ladders = [ladder for ladder in ladders if not ladder.is_thorough]
    is_size, found = goal.measure == "size", list[Trial]()

    def meets(trial: Trial) -> bool:
        return goal.is_met_by(trial.measure(goal.measure))

    # A drawing is often smaller without loss than with it. PNG and GIF lose nothing unless they have to.
    tries_exact_first = content.is_drawing or (is_size and ladders[0].varies != "level")
    if tries_exact_first and trials.exact:
        if is_size and meets(trials.exact):
            return trials.exact
        found.append(trials.exact)
    error = 0.0
    for ladder, following in zip_longest(ladders, ladders[1:]):
        predicted = predict(ladder, content, goal.measure)
        # The model errs alike on all ladders of one encoder, so the second search starts nearer.
        rung, trial = _climb(trials, ladder, predicted + error * (ladder.varies == "level"), goal)
        error = levelled(goal.measure, trial.measure(goal.measure)) - predicted[rung]
        found.append(trial)
        has_room = is_size and rung == len(predicted) - 1 and trial.measure("quality") < LOOKS_LOSSLESS
        # Only trying tells which chroma suits a picture, and whether fewer colours suit a drawing.
        has_rival = following and ladder.varies == "level" and (following.varies == "level" or content.is_drawing)
        if any(meets(one) for one in found if not one.is_exact) and not has_room and not has_rival:
            break
    else:
        if (not is_size or any(map(meets, found))) and trials.exact:
            found.append(trials.exact)
    if not (met := list(filter(meets, found))):
        return (min if is_size else max)(found, key=lambda trial: trial.measure(goal.measure))
    if is_size and len(met) > 1:
        return max(met, key=lambda trial: trial.measure("psnr") if for_psnr else trials.judge.estimate(trial.data))
    return min(met, key=lambda trial: len(trial.data))


def _climb(trials: Trials, ladder: Ladder, predicted: Float64, goal: Goal) -> tuple[int, Trial]:
    """Search one ladder. Return the rung that meets the goal with the least to spare, or else the nearest miss."""
    tried = dict[int, Trial]()

    def try_rung(rung: int) -> float:
        tried[rung] = trials.at(ladder, rung)
        return tried[rung].measure(goal.measure)

    results = search(try_rung, predicted, goal)
    met = [rung for rung, result in results.items() if goal.is_met_by(result)]
    if goal.measure == "size":
        rung = max(met) if met else min(results, key=results.__getitem__)
    else:
        rung = min(met, key=lambda rung: len(tried[rung].data)) if met else max(results, key=results.__getitem__)
    return rung, tried[rung]
