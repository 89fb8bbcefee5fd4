//! Figs. 2, 3, 5, 6 and 7.

use super::Study;
use super::published::{TABLE_1, TABLE_1_ALPHAS};
use crate::approximation::Direction;
use crate::fit::Loss;
use crate::report::{Axis, BLUE, Figure, Plot, VERMILION, on_off_chart, scatter, units_to_show};

/// A figure, and the stem of its file's name.
pub(super) type Named = (String, Figure);

fn loss_figure(title: &str, remark: &str, loss: &Loss) -> Figure {
    const TOP: f64 = 3.0;
    let mut plot = Plot::new(
        Axis::around("Error: actual minus predicted (p.u.)", [-1.0, 1.0]),
        Axis::around("Loss", [0.0, TOP]),
    );
    let side = |sign: f64| {
        (0..=200).map(move |k| sign * f64::from(k) / 200.0).map(|error| (error, loss.value(error)))
    };
    plot.line(side(-1.0), BLUE, false);
    if loss.is_hard() {
        plot.line([(0.0, 0.0), (0.0, TOP)], VERMILION, true);
        plot.note((0.0, TOP / 2.0), "infinite");
    } else {
        plot.line(side(1.0).take_while(|point| point.1 <= TOP), VERMILION, false);
    }
    plot.key("g, the safe side", BLUE);
    plot.key("h, the violating side", VERMILION);
    Figure::new("loss", title, remark, plot.finish())
}

impl Study {
    pub(super) fn fit_figures(&self) -> Vec<Named> {
        let mut all = vec![
            (
                "fig2".into(),
                loss_figure(
                    "Fig. 2: the hard fit's loss",
                    "g = |e|, and no violation is allowed.",
                    &Loss::Hard,
                ),
            ),
            (
                "fig3".into(),
                loss_figure(
                    "Fig. 3: a biased loss",
                    "g = |e| and h = exp(2e) - 1.",
                    &Loss::Exponential,
                ),
            ),
        ];
        for (letter, (alpha, points)) in ('a'..).zip(&self.figure_5) {
            let title = format!("Fig. 5{letter}: current of line 3-24, alpha {alpha}");
            all.push((
                format!("fig5{letter}"),
                scatter(&title, "Ours, by the nearest reading.", points, Direction::Over),
            ));
        }
        all.push(("fig6".into(), self.figure_6()));
        all
    }

    fn figure_6(&self) -> Figure {
        let (_, errors, violated) = TABLE_1[0];
        let published: Vec<_> =
            (0..3).map(|k| (violated[k] as f64, errors[k], TABLE_1_ALPHAS[k])).collect();
        let ours: Vec<_> = self
            .figure_6
            .iter()
            .map(|point| (point.violated as f64, point.mean_abs_error, point.alpha))
            .collect();
        let both = || published.iter().chain(&ours);
        let violations =
            Axis::around("Samples violated, of 500", both().map(|point| point.0).chain([0.0]));
        let mut plot = Plot::new(
            violations,
            Axis::around("Mean error (p.u.)", both().map(|point| 1.08 * point.1).chain([0.0])),
        );
        for (name, colour, points) in
            [("published (Table I)", VERMILION, &published), ("ours, nearest reading", BLUE, &ours)]
        {
            plot.line(points.iter().map(|point| (point.0, point.1)), colour, colour == VERMILION);
            plot.dots(points.iter().map(|point| (point.0, point.1)), colour, 3.5);
            plot.key(name, colour);
        }
        ours.iter()
            .for_each(|point| plot.note((point.0, point.1), &format!("\u{3b1} = {}", point.2)));
        Figure::new(
            "trade-off",
            "Fig. 6: error against violations, line 3-24",
            "The published points are at alpha 1, 100 and 10,000.",
            plot.finish(),
        )
    }

    /// Fig. 7: each printed schedule beside the one that its formulation gives here.
    pub(super) fn schedule_figures(&self) -> Vec<Named> {
        let mut charts = Vec::new();
        for (printed, run) in self.papers_schedules.iter().zip(&self.published_methods) {
            charts.push((format!("{}, published", printed.name), &printed.schedule));
            charts.push((format!("{}, its formulation run here", run.name), &run.schedule));
        }
        charts.extend(self.our_methods.last().map(|ours| (format!("our {}", ours.method), ours)));
        charts.push(("the optimum, by enumeration".into(), &self.optimum));
        let shown = units_to_show(&[&self.optimum]);
        let named = ('a'..).zip(charts).map(|(letter, (title, schedule))| {
            (
                format!("fig7{letter}"),
                on_off_chart(schedule, &format!("Fig. 7{letter}: {title}"), &shown),
            )
        });
        named.collect()
    }
}
