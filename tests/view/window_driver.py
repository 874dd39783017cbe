"""Runs the em-sparse command, and prints a line of JSON about what its window holds after each rendering."""

import json

from em_sparse.cli.main import main
from em_sparse.view.scene.window import Window

show = Window.show


def tell(window):
    renderer = window.plotter.renderers[0]
    texts = {
        actor.input: actor.GetPositionCoordinate().GetComputedDisplayValue(each)
        for each in window.plotter.renderers
        for actor in each.actors.values()
        if hasattr(actor, "input")
    }
    ports = [window.pixel_of(port).tolist() for port in window.choice.picture.readouts]
    print(json.dumps({"texts": texts, "ports": ports, "height": renderer.GetSize()[1]}), flush=True)


def show_and_tell(window):
    window.plotter.render_window.AddObserver("EndEvent", lambda *_: tell(window))
    show(window)


Window.show = show_and_tell
main()
