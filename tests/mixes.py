"""Make the general sampler lean on one kind of move, whatever warm-up would choose."""

from fastoda.sampling.general import sampler

MIXES = {
    "cheap": {"coupled": False, "cheap_tier": 0, "shifted_period": 256, "redraw_share": 0.0},
    "shifted": {"coupled": True, "cheap_tier": 4, "shifted_period": 1, "redraw_share": 0.0},
    "redrawn": {"coupled": True, "cheap_tier": 0, "shifted_period": 2, "redraw_share": 0.8},
}


def impose_mix(patch, name):
    def tuned(*arguments, original=sampler.tuned_mix):
        return original(*arguments)._replace(swap_share=1.0, **MIXES[name])

    if name:
        patch.setattr(sampler, "tuned_mix", tuned)
