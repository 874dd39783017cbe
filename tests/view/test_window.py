"""The real window on a virtual screen, worked with a mouse and a keyboard."""

import json
import os
import queue
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import ImageGrab

from tests.conftest import need


class Desk:
    def __init__(self, display, folder):
        self.display, self.env = display, os.environ | {"DISPLAY": display}
        command = [sys.executable, Path(__file__).with_name("window_driver.py"), "view", folder]
        self.child = subprocess.Popen(command, stdout=subprocess.PIPE, env=self.env)
        self.states = queue.Queue()
        threading.Thread(
            target=lambda: [self.states.put(json.loads(row)) for row in self.child.stdout], daemon=True
        ).start()

    def do(self, *arguments):
        subprocess.run(["xdotool", *map(str, arguments)], env=self.env, check=True)

    def until(self, test):
        while not test(state := self.states.get(timeout=90)):
            pass
        self.state = state

    def until_shown(self, start):
        self.until(lambda state: any(text.strip().startswith(start) for text in state["texts"]))

    def click(self, x, y):
        self.do("mousemove", round(x), round(self.state["height"] - y), "click", 1)
        time.sleep(0.5)  # or the next is a double click

    def press(self, label):
        x, y = self.state["texts"][f" {label} "]
        self.click(x + 8, y + 8)

    def far_field(self):
        time.sleep(0.3)
        return np.asarray(ImageGrab.grab((720, 120, 1400, 620), xdisplay=self.display), int)


@pytest.fixture
def desk(saved):
    need(shutil.which("Xvfb") and shutil.which("xdotool"), "the Debian packages xvfb and xdotool are not installed")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "1400x800x24", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as screen:
        desk = Desk(f":{screen.stdout.readline().strip()}", saved)
        with desk.child:
            yield desk
            desk.child.kill()
        screen.terminate()


def coloured(pixels):
    return int((np.ptp(pixels, axis=2) > 40).sum())


def test_the_controls(desk, square):
    desk.until_shown("Beam 1, 2.997925 GHz: co-polar")
    desk.do("mousemove", 1000, 60)
    desk.do("key", "b")
    desk.until_shown("beam, θ = 20.0°, φ = 200.0°")
    wide = coloured(desk.far_field())
    assert wide > 10_000

    desk.press("−")
    desk.until_shown("20 dB")
    assert 1000 < coloured(desk.far_field()) < 0.9 * wide  # the side lobes shrink
    desk.do("key", "plus")
    desk.until_shown("30 dB")
    desk.press("○ cross")
    desk.until_shown("Beam 2, 2.997925 GHz: cross-polar")
    desk.do("key", "c")
    desk.until_shown("Beam 2, 2.997925 GHz: total")

    before, places = desk.far_field(), desk.state["ports"]
    desk.do("mousemove", 1000, 300, "mousedown", 1, "mousemove", 1080, 340, "mouseup", 1)
    desk.until(lambda state: state["ports"] != places)  # the layout turns with the far field
    assert (np.abs(desk.far_field() - before).max(axis=2) > 30).sum() > 5000

    wave = square.excitations[1, 6]
    desk.click(*desk.state["ports"][6])
    desk.until_shown(f"Port P6 at (25, −25, 0) mm: {abs(wave):.4f} √W")
    assert any(text.endswith(f"{np.angle(wave, deg=True):.1f}°".replace("-", "−")) for text in desk.state["texts"])
    desk.do("key", "o")
    desk.until_shown("Port P6, 2.997925 GHz: total")
    desk.do("key", "q")
    assert desk.child.wait(60) == 0
