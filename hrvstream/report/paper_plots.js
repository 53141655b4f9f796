// The papers' plots that only a report has.

import {
  NEEDS_ECG,
  POINCARE_AXES,
  SODP_AXES,
  circle,
  delayPlot,
  dots,
  embedded,
  guide,
  line,
  square,
} from "../../web/static/plots.js";
import { colour, fixed, floats } from "../../web/static/text.js";

const SHADES = [
  [0, "#cfe3f5"],
  [0.5, "#3b8bc9"],
  [1, "#06264d"],
];
const SCALE = { thickness: 8, outlinewidth: 0, xpad: 4 };

const fromOne = (values) => values.map((_, i) => i + 1);
const chosen = (x, y) => dots([[x, y]], { color: colour("accent"), symbol: "x", size: 11, opacity: 1 });

function density({ centres, counts, points, outside }, axes, overlay) {
  const range = [centres[0], centres.at(-1)];
  const powers = [0, 1, 2, 3, 4, 5, 6];
  const heatmap = {
    type: "heatmap",
    x: centres,
    y: centres,
    z: counts.map((row) => row.map((count) => (count ? Math.log10(count) : null))),
    zmin: 0,
    zmax: Math.max(1, Math.log10(Math.max(...counts.flat()))),
    text: counts,
    hoverongaps: false,
    hovertemplate: "%{x:.0f}, %{y:.0f} ms: %{text} beats<extra></extra>",
    colorscale: SHADES,
    colorbar: {
      ...SCALE,
      tickvals: powers,
      ticktext: powers.map((power) => (10 ** power).toLocaleString("en")),
    },
  };
  const beyond = outside ? `, ${outside.toLocaleString("en")} out of view` : "";
  return {
    traces: [heatmap, overlay(range)],
    ...square(axes, range),
    readout: `${points.toLocaleString("en")} points${beyond}`,
  };
}

const overRadius = (title, about, y, traces) => ({
  title,
  about,
  figure: (whole) =>
    whole && {
      traces: traces(whole.radii_ms, whole.sweep),
      x: { title: "Radius (ms)" },
      y: { title: y, rangemode: "tozero" },
      layout: { showlegend: title.startsWith("CCTM") },
    },
});

/** Each takes `whole`. */
export const WHOLE_PLOTS = {
  poincare_density: {
    title: "Poincaré plot",
    about: "Each interval against the one before. Darker cells hold more beats.",
    figure: (whole) => whole && density(whole.poincare, POINCARE_AXES, (range) => guide(range, range)),
  },
  sodp_density: {
    title: "Difference plot",
    about: "Each change of interval against the one before, with the circle of the CTM.",
    figure: (whole) => whole && density(whole.sodp, SODP_AXES, () => circle(whole.ctm_radius_ms)),
  },
  histogram: {
    title: "Intervals",
    about: "How often each length of interval occurs.",
    figure: (whole) =>
      whole && {
        traces: [
          {
            type: "bar",
            x: whole.histogram.centres,
            y: whole.histogram.counts,
            marker: { color: colour("series") },
            hoverinfo: "x+y",
          },
        ],
        x: { title: "RR (ms)", hoverformat: ".0f" },
        y: { title: "Beats" },
        layout: { bargap: 0 },
      },
  },
  ctm_sweep: overRadius(
    "CTM against the radius",
    "The share of the difference plot inside the circle.",
    "CTM",
    (x, sweep) => [
      line(
        x,
        sweep.map((one) => one.ctm),
      ),
    ],
  ),
  cctm_sweep: overRadius("CCTM against the radius", "The same for each quadrant.", "CCTM", (x, sweep) =>
    [
      ["I", "series", "solid"],
      ["II", "accent", "dash"],
      ["III", "on", "dot"],
      ["IV", "text", "dashdot"],
    ].map(([name, tint, dash], i) =>
      line(
        x,
        sweep.map((one) => one.cctm[i]),
        { name, line: { color: colour(tint), dash, width: 1.5 } },
      ),
    ),
  ),
  d_sweep: overRadius(
    "D against the radius",
    "The mean distance from the centre of the points inside the circle.",
    "D (ms)",
    (x, sweep) => [
      line(
        x,
        sweep.map((one) => one.d_ms),
      ),
    ],
  ),
};

const curve = (values, at, x, y) => ({
  traces: [line(fromOne(values), values), ...(at ? [chosen(at, values[at - 1])] : [])],
  x: { title: x, zeroline: false },
  y: { title: y },
  readout: at ? `Delay ${at}` : "No minimum",
});

const surface = (z, delays, symbol) => ({
  traces: [
    {
      type: "heatmap",
      z,
      x0: 1,
      y0: 1,
      colorscale: SHADES,
      colorbar: SCALE,
      hovertemplate: "%{x}, %{y}: R %{z:.3g}<extra></extra>",
    },
    chosen(...delays),
  ],
  ...square([`${symbol}1`, `${symbol}2`], [0.5, z.length + 0.5]),
  readout: `Delays ${delays.join(" and ")}`,
});

const ofCloud = (title, about, figure) => ({
  title,
  about,
  empty: NEEDS_ECG,
  figure: ({ cloud, correlograms }) => cloud && figure(cloud, correlograms),
});

/** Each takes an excerpt. */
export const SPECTRUM_PLOT = ofCloud(
  "ECG spectrum",
  "The magnitudes |X| from which the frequency-delay plots are made.",
  (cloud) => {
    const all = floats(cloud.magnitudes);
    const half = [...all.subarray(1, all.length / 2)];
    return {
      traces: [
        line(
          fromOne(half).map((j) => (128 * j) / all.length),
          half,
        ),
      ],
      x: { title: "Frequency (Hz)" },
      y: { title: "|X| (mV)" },
    };
  },
);

export const DELAY_PLOTS = {
  same_correlogram: ofCloud(
    "Correlogram, equal delays",
    "The spectrum's autocorrelation. × is the delay in use: the first minimum when it was last chosen.",
    (cloud, { same }) => curve(same, cloud.ellipsoids.same.delays[0], "μ (bins)", "R"),
  ),
  same_delays: delayPlot("same", "Frequency-delay plot, equal delays"),
  different_correlogram: ofCloud(
    "Correlogram, different delays",
    "The same over two delays, in bins. × is the pair in use: the least R with μ1 < μ2 when it was last chosen.",
    (cloud, { different }) => surface(different, cloud.ellipsoids.different.delays, "μ"),
  ),
  different_delays: delayPlot("different", "Frequency-delay plot, different delays"),
};

const attractor = (title, about, delaysOf, readout = () => "") => ({
  title,
  about,
  empty: "No delay was found",
  figure(steps) {
    const [ecg, delays] = [floats(steps.ecg), delaysOf(steps)];
    if (!delays[0]) return null;
    const [low, high] = [Math.min(...ecg), Math.max(...ecg)];
    const range = [low - 0.02 * (high - low), high + 0.02 * (high - low)];
    const labels = ["t", `t+${delays[0]}`, `t+${delays[0] + delays[1]}`].map(
      (at) => `At ${at} (${steps.unit})`,
    );
    return {
      scene: { points: embedded(ecg, delays), ranges: [range, range, range], labels, joined: true },
      readout: readout(steps),
    };
  },
});

/** Each takes `attractors`. */
export const ATTRACTOR_PLOTS = {
  ami: {
    title: "Mutual information",
    about: "Between the ECG and itself later. × is the first minimum.",
    figure: (steps) => curve(steps.ami_bits, steps.ami_delay, "τ", "Information (bits)"),
  },
  time_correlogram: {
    title: "Correlogram, equal delays",
    about: "The generalised autocorrelation. × is the first minimum of its size.",
    figure: (steps) =>
      curve(
        steps.correlogram.map((row, i) => row[i]),
        steps.same_delay,
        "τ",
        "R",
      ),
  },
  time_surface: {
    title: "Correlogram, different delays",
    about: "The same over two delays. × is where it is nearest to 0, with τ1 < τ2.",
    figure: (steps) => surface(steps.correlogram, steps.different_delays, "τ"),
  },
  ami_attractor: attractor(
    "Attractor",
    "At the delay above. Noise alone also makes the Lyapunov exponent λ positive.",
    (steps) => [steps.ami_delay, steps.ami_delay],
    (steps) => `Dimension ${fixed(steps.dimension)}, λ ${fixed(steps.lyapunov_per_s, 1)}/s`,
  ),
  same_attractor: attractor("Attractor, equal delays", "At the delay above.", (steps) => [
    steps.same_delay,
    steps.same_delay,
  ]),
  different_attractor: attractor(
    "Attractor, different delays",
    "At the delays above.",
    (steps) => steps.different_delays,
  ),
  qq: {
    title: "QQ plot",
    about: "The quantiles of the stretch's two halves. On the diagonal, it is stationary.",
    figure({ qq, qq_distance, unit }) {
      const [low, high] = [Math.min(...qq.flat()), Math.max(...qq.flat())];
      const range = [low - 0.05 * (high - low), high + 0.05 * (high - low)];
      return {
        traces: [guide(range, range), dots(qq[0].map((value, i) => [value, qq[1][i]]))],
        ...square([`First half (${unit})`, `Second half (${unit})`], range),
        readout: `KS distance ${fixed(qq_distance, 2)}`,
      };
    },
  },
  surrogates: {
    title: "Surrogate test",
    about: "The ECG (dotted) against linear signals like it. Above them all, it is nonlinear.",
    figure: ({ surrogate_ami_bits: others, ami_bits: [own], p_value }) => ({
      traces: [dots(others.map((bits, i) => [i + 1, bits])), guide([1, others.length], [own, own])],
      x: { title: "Surrogate", zeroline: false },
      y: { title: "Information at τ = 1 (bits)" },
      readout: `p ${fixed(p_value, 2)}`,
    }),
  },
};
