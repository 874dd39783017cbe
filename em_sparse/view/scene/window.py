"""The PyVista window and its controls. Off screen, the same drawing makes a .png."""

import textwrap
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from em_sparse._types import RealArray
from em_sparse.view.scene.choice import Choice
from em_sparse.view.scene.meshes import add_part, mesh_of
from em_sparse.view.scene.opengl import require_opengl
from em_sparse.view.scene.parts import RANGES_DB, Panel, Part, screen_axes
from em_sparse.view.style import FIELD_NAMES, INK, MISSED, level_colours, phase_colours

_SIZE = (1400, 800)
_PICK_PIXELS = 18
_KEYS = (
    "Drag to turn, scroll to zoom, click an element. Keys: b, n beam or port; c component; +, − range; o own pattern."
)


def write_png(path: Path, choice: Choice) -> None:
    import pyvista

    with pyvista.vtk_verbosity("error"):  # VTK warns of each kind of window that it tries in vain
        plotter = Window(choice, interactive=False).plotter
        plotter.screenshot(path)
        plotter.close()


class Window:
    """The layout beside the far field. Each is scaled to the unit ball, so that one camera serves both."""

    def __init__(self, choice: Choice, *, interactive: bool) -> None:
        import pyvista

        require_opengl()
        self.choice, self.interactive, self.picked = choice, interactive, -1
        self._scale = 1 if interactive else 2
        self._panels = list(choice.picture.notes)
        width = _SIZE[0] if len(self._panels) > 1 or interactive else 1000
        self.plotter = pyvista.Plotter(
            shape=(1, len(self._panels)),
            window_size=[width * self._scale, _SIZE[1] * self._scale],
            off_screen=not interactive,
            notebook=False,
            border=False,
            lighting="none",
            title="em-sparse",
        )
        self._buttons: list[tuple[Any, Callable[[], None]]] = []
        self._fits: dict[Panel, tuple[RealArray, float]] = {}
        self._pressed = (0, 0)
        for renderer in self.plotter.renderers:
            renderer.set_background("white")
            renderer.add_light(pyvista.Light(position=(-0.3, 0.5, 1), light_type="camera light"))
        self.plotter.link_views()
        camera = self.plotter.camera
        camera.position, camera.focal_point, camera.up = 6 * choice.picture.eye, (0, 0, 0), (0, 0, 1)
        camera.enable_parallel_projection()
        camera.parallel_scale, camera.clipping_range = 1.3 if interactive else 1.22, (1, 11)
        camera.SetWindowCenter(0, -0.16 if interactive else 0)  # above the controls
        self.plotter.camera_set = True
        self.draw()
        if interactive:
            self._listen()

    def show(self) -> None:
        self.plotter.show()

    def draw(self) -> None:
        choice, picture = self.choice, self.choice.picture
        for column, panel in enumerate(self._panels):
            self.plotter.subplot(0, column)
            self.plotter.renderer.clear_actors()
            self._draw_panel(panel)
            title = "Layout" if panel == "layout" else f"{picture.title}: {FIELD_NAMES[choice.field]}"
            self._text(title, 0.04, 0.95, 21)
            self._text(
                textwrap.fill(picture.notes[panel], 180 // len(self._panels) if len(self._panels) > 1 else 125),
                0.04,
                0.937,
                13,
                top=True,
            )
        if self.interactive:
            self.plotter.subplot(0, 0)
            self._draw_controls()
            self.plotter.render()

    def pixel_of(self, port: int) -> RealArray:
        """Where a port is in the layout panel, counted from the window's lower left."""
        return self._pixels(np.array([port]))[0]

    def _draw_panel(self, panel: Panel) -> None:
        choice, picture = self.choice, self.choice.picture
        parts = picture.shown(choice.field, panel)
        points = np.concatenate([picture.placed(part, choice.range_db)[0] for part in parts])
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        reach = float(np.linalg.norm(points - middle, axis=1).max())
        if not self.interactive:  # it will not be turned, so it can fill its panel
            seen = points @ (turn := screen_axes(picture.eye)).T
            width, height, _ = np.ptp(seen, axis=0)
            reach = max(width / 1.95, height / 1.72, reach / 3)
            middle = ((seen.min(axis=0) + seen.max(axis=0)) / 2 - [0, 0.06 * reach, 0]) @ turn
        self._fits[panel] = middle, reach
        matrix = np.diag([1.0, 1.0, 1.0, reach])
        matrix[:3, 3] = -middle
        for part in parts:
            if len(part.cells):
                add_part(self.plotter, picture, part, choice.range_db, self._scale).user_matrix = matrix / reach
            if part.through and part.cells.shape[1] == 2:
                self._ghost(mesh_of(picture, part, choice.range_db).transform(matrix / reach, inplace=True), part)
            elif part.through:
                self._mark("◯", picture.placed(part, choice.range_db)[0][0], panel, 19, part.colour or INK)
            for text, point in zip(part.texts, part.points, strict=False):
                self._mark(text, point, panel, 17)
        own = [part for part in parts if part.legend and (part.panel == panel or panel == "layout")]
        for row, (legend, part) in enumerate({part.legend: part for part in reversed(own)}.items()):
            height = (0.1 if self.interactive else 0.03) + 0.027 * row
            self._text(part.symbol, 0.04, height, 14, part.colour or INK)
            self._text(legend, 0.04 + 20 * self._scale / self.plotter.renderer.GetSize()[0], height, 14)
        if panel == "layout" and any(part.colour is None and part.copies for part in parts):
            self._scale_bar("Phase (degrees)", phase_colours(), -180, 180, np.linspace(-180, 180, 5))
        elif any(part.sphere for part in parts):
            floor, step = (
                picture.top_db - choice.range_db,
                5 if choice.range_db <= 30 else 10 if choice.range_db <= 60 else 20,
            )
            ticks = np.arange(step * np.ceil(floor / step), picture.top_db + 0.1, step)
            self._scale_bar(picture.scale_title, level_colours(), floor, picture.top_db, ticks)

    def _ghost(self, lines: Any, part: Part) -> None:
        """Faint lines in front of everything."""
        import pyvista
        from vtkmodules.vtkRenderingCore import vtkActor2D, vtkCoordinate, vtkPolyDataMapper2D

        world, mapper, actor = vtkCoordinate(), vtkPolyDataMapper2D(), vtkActor2D()
        world.SetCoordinateSystemToWorld()
        mapper.SetInputData(lines)
        mapper.SetTransformCoordinate(world)
        mapper.SetTransformCoordinateUseDouble(True)
        mapper.ScalarVisibilityOff()
        actor.SetMapper(mapper)
        actor.GetProperty().SetColor(pyvista.Color(part.colour).float_rgb)
        actor.GetProperty().SetOpacity(0.6)
        actor.GetProperty().SetLineWidth(0.7 * part.width * self._scale)
        self.plotter.add_actor(actor, reset_camera=False, render=False)

    def _scale_bar(self, title: str, colours: Any, low: float, high: float, ticks: RealArray) -> None:
        import pyvista
        from vtkmodules.vtkRenderingAnnotation import vtkScalarBarActor

        left, width, bottom = 0.56, 0.38, 0.13 if self.interactive else 0.06
        bar = vtkScalarBarActor()
        bar.SetLookupTable(pyvista.LookupTable(cmap=colours, scalar_range=(low, high)))
        bar.SetOrientationToHorizontal()
        bar.SetMaximumNumberOfColors(256)
        bar.DrawTickLabelsOff()
        bar.SetBarRatio(1)
        bar.SetTextPad(0)
        inset = 4 * len(self._panels) / self.plotter.window_size[0]  # VTK keeps 4 pixels free at each end
        bar.SetPosition(left - inset / 2, bottom)
        bar.SetPosition2(width + 2 * inset, 0.02)
        self.plotter.add_actor(bar, reset_camera=False, render=False)
        labels = [
            (title, 0.5, 0.028),
            *((f"{t + 0:g}".replace("-", "−"), (t - low) / (high - low), -0.03) for t in ticks),
        ]
        for text, share, rise in labels:
            self._text(text, left + share * width, bottom + rise, 14).GetTextProperty().SetJustificationToCentered()

    def _text(self, text: str, x: float, y: float, size: int, colour: str = INK, *, top: bool = False) -> Any:
        """Text at a share of the panel's width and height. VTK's own font has no Greek."""
        import matplotlib
        import pyvista

        # VTK would read what stands between $ signs as a formula, and | as the edge of a table's cell.
        actor = pyvista.Text(text.replace("$", "﹩").replace("|", "¦"))
        actor.prop.set_font_file(str(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")))
        actor.prop.font_size, actor.prop.color = size * self._scale, colour
        actor.prop.justification_vertical = "top" if top else "bottom"
        actor.GetPositionCoordinate().SetCoordinateSystemToNormalizedViewport()
        actor.GetPositionCoordinate().SetValue(x, y)
        self.plotter.add_actor(actor, reset_camera=False, render=False)
        return actor

    def _mark(self, text: str, point: RealArray, panel: Panel, size: int, colour: str = INK) -> Any:
        """Text that stays centred on a point of the scene, and that nothing hides."""
        actor, (middle, reach) = self._text(text, 0, 0, size, colour), self._fits[panel]
        actor.prop.justification_horizontal = actor.prop.justification_vertical = "center"
        actor.GetPositionCoordinate().SetCoordinateSystemToWorld()
        actor.GetPositionCoordinate().SetValue(*((point - middle) / reach))
        return actor

    def _draw_controls(self) -> None:
        choice, picture = self.choice, self.choice.picture
        row: list[tuple[str, Callable[[], None] | None]] = []
        if choice.count > 1:
            row += [("◀", partial(choice.step, -1)), ("▶", partial(choice.step, 1))]
        row += [
            (f"{'●' if name == choice.field else '○'} {name}", partial(choice.show_field, name))
            for name in picture.fields
        ]
        row += [
            ("−", partial(self._widen, -10)),
            (f"{choice.range_db:g} dB", None),
            ("+", partial(self._widen, 10)),
        ]
        if self.picked >= 0 and (choice.subject.patterns or choice.port != self.picked):
            row.append(("beam" if choice.port == self.picked else "own pattern", self._own_pattern))
        self._buttons, x, pixels = [], 0.04, self.plotter.window_size[0] / len(self._panels)
        for label, action in row:
            actor = self._text(f" {label} ", x, 0.045, 15)
            x += (len(label) * 8.2 + 26) / pixels
            if action:
                actor.prop.background_color, actor.prop.background_opacity = "#E3E8EE", 1.0
                self._buttons.append((actor, action))
        self._text(picture.readouts.get(self.picked, ""), 0.04, 0.012, 15)
        if self.picked >= 0:
            self._mark("◯", self._positions[self.picked], "layout", 52, MISSED)
        self.plotter.subplot(0, len(self._panels) - 1)
        self._text(textwrap.fill(_KEYS, 64), 0.04 if len(self._panels) > 1 else 0.56, 0.012, 13, "#59636E")

    def _listen(self) -> None:
        choice, interactor = self.choice, self.plotter.iren
        keys: dict[str, Callable[[], None]] = {
            "b": partial(choice.step, 1),
            "n": partial(choice.step, -1),
            "c": choice.next_field,
            "o": self._own_pattern,
            **dict.fromkeys(("plus", "equal", "KP_Add"), partial(self._widen, 10)),
            **dict.fromkeys(("minus", "KP_Subtract"), partial(self._widen, -10)),
        }
        self.plotter.enable_terrain_style(mouse_wheel_zooms=True)  # z stays up
        for key, action in keys.items():
            interactor.clear_events_for_key(key)
            interactor.add_key_event(key, partial(self._act, action))
        interactor.add_observer("LeftButtonPressEvent", self._press)
        interactor.add_observer("LeftButtonReleaseEvent", self._release)

    def _act(self, action: Callable[[], None]) -> None:
        action()
        self.draw()

    def _widen(self, change_db: float) -> None:
        self.choice.range_db = float(np.clip(self.choice.range_db + change_db, *RANGES_DB))

    def _own_pattern(self) -> None:
        if self.choice.port == self.picked and self.choice.subject.patterns:
            self.choice.port = None
        elif self.picked >= 0:
            self.choice.port = self.picked

    def _press(self, *_: Any) -> None:
        self._pressed = self.plotter.iren.get_event_position()

    def _release(self, *_: Any) -> None:
        point = np.array(self.plotter.iren.get_event_position())
        if np.abs(point - self._pressed).max() > 3:  # a drag
            return
        for actor, action in self._buttons:
            box = [0.0] * 4
            actor.GetBoundingBox(self.plotter.renderers[0], box)
            x, y = point - actor.GetPositionCoordinate().GetComputedDisplayValue(self.plotter.renderers[0])
            if box[0] - 3 <= x <= box[1] + 3 and box[2] - 5 <= y <= box[3] + 5:
                self._act(action)
                return
        if len(ports := np.array(list(self.choice.picture.readouts), int)):
            distances = np.linalg.norm(self._pixels(ports) - point, axis=1)
            self.picked = int(ports[np.argmin(distances)]) if distances.min() < _PICK_PIXELS else -1
            self.draw()

    @property
    def _positions(self) -> RealArray:
        positions = self.choice.subject.sites.positions
        assert positions is not None
        return positions

    def _pixels(self, ports: Any) -> RealArray:
        import pyvista

        (middle, reach), renderer = self._fits["layout"], self.plotter.renderers[0]
        matrix = renderer.GetActiveCamera().GetCompositeProjectionTransformMatrix(renderer.GetTiledAspectRatio(), -1, 1)
        seen = np.column_stack([(self._positions[ports] - middle) / reach, np.ones(len(ports))])
        seen = seen @ pyvista.array_from_vtkmatrix(matrix).T
        return (seen[:, :2] / seen[:, 3:] + 1) / 2 * renderer.GetSize()
