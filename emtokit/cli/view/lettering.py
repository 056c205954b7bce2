"""The text of a figure: labels that stay literal, and legends that cover no data."""

from __future__ import annotations

from typing import TYPE_CHECKING

from emtokit.cli.view.text import visible

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics."""
    return visible(text).replace("$", r"\$")


def move_legends_out(figure: Figure) -> None:
    """Put each legend beside a lone panel, or else below its own. The figure grows to hold them."""
    from matplotlib.transforms import ScaledTranslation

    width, height = figure.get_size_inches()
    legends = {axes: legend for axes in figure.axes if (legend := axes.get_legend())}
    if not legends:
        return
    widest, tallest = (
        max(legend.get_window_extent().size[axis] for legend in legends.values()) / figure.dpi
        for axis in (0, 1)
    )
    for axes, legend in legends.items():
        legend.set_frame_on(False)
        if len(figure.axes) == 1:
            legend.set_loc("upper left")
            legend.set_bbox_to_anchor((1, 1))
        else:
            labels = axes.xaxis.get_tightbbox()
            drop = max(axes.bbox.y0 - labels.y0, 0) / figure.dpi if labels else 0
            legend.set_loc("upper center")
            legend.set_bbox_to_anchor(
                (0.5, 0), axes.transAxes + ScaledTranslation(0, -drop, figure.dpi_scale_trans)
            )
    if len(figure.axes) == 1:
        figure.set_size_inches(width + widest, max(height, tallest + 1))
    else:  # An inch for each legend's neighbouring axis labels.
        columns = len({round(axes.get_position().x0, 2) for axes in legends})
        figure.set_size_inches(max(width, columns * (widest + 1)), height + tallest)
