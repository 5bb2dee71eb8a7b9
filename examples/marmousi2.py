"""An elastic shot on the whole of Marmousi2, recorded by a streamer and by nodes on the sea floor.

The model is read from marmousi2_12.5m in the folder named by WAVEGPU_DATA: vp.f32, vs.f32 and rho.f32, each 1361 x 281
little-endian floats with depth fastest. It is the Allied Geophysical Laboratory's (Martin, Wiley and Marfurt 2006).
Its sea floor is soft and the grid is coarse for it, so each call warns, and `verify` measures how far off it is.
"""

import os
from pathlib import Path

import numpy as np
from common import panels, save, show, show_gather

import wavegpu as wg

SPACING, DURATION, FREE = 12.5, 4.0, wg.Boundary(top="free")


def marmousi2() -> wg.Model:
    folder = Path(os.environ.get("WAVEGPU_DATA", ""), "marmousi2_12.5m")
    vp, vs, rho = (np.fromfile(folder / f"{name}.f32", "<f4").reshape(1361, 281).T for name in ("vp", "vs", "rho"))
    return wg.Model(vp, SPACING, vs=vs, rho=rho)


if __name__ == "__main__":
    model = marmousi2()
    floor = SPACING * (np.argmax(model.vs[:, 0] > 0) - 0.5)  # midway between the last water and the first sediment
    gun = wg.Source(x=8000, z=10, wavelet=wg.Ricker(2.5))
    shots = {
        "Streamer": wg.Shot(gun, wg.Receivers(x=np.arange(8300, 12000, 25), z=12)),
        "Nodes": wg.Shot(gun, wg.Receivers(x=np.arange(4500, 11500, 50), z=floor, record=("pressure", "vx", "vz"))),
    }
    figure, axes = panels(2, 3, 5.0, 3.8)
    show(axes[0, 0], model, model.vp, "vp (m/s)")
    show(axes[0, 1], model, model.vs, "vs (m/s)")
    places = iter(axes.flat[2:])
    for name, shot in shots.items():
        result = wg.simulate(model, shot, DURATION, boundary=FREE, spacing="model", sample_interval=0.008)
        print(f"\n{name}\n{result.plan}\n\n{wg.verify(model, shot, DURATION, boundary=FREE, spacing='model')}")
        for component, traces in result.traces.items():
            show_gather(next(places), result, traces, f"{name}: {component}", np.percentile(np.abs(traces), 98))
    save(figure, "marmousi2")
