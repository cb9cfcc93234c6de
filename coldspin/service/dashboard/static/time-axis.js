// The axis that the power chart and the timeline share. Times are seconds ago.

import { duration, moment } from "./format.js";

export const LEFT = 48;

const TICK_MINUTES = { hour: [10, 20], day: [240, 480], month: [5 * 1440, 10 * 1440] };
const CLOCK = { hour: "numeric", minute: "2-digit" };
const DATE = { month: "short", day: "numeric" };

export class TimeAxis {
  // On a clock that runs fast, times of day would mean nothing.
  constructor(history, width, isRealTime) {
    Object.assign(this, { history, width, isRealTime, now: Date.now() / 1000 });
    this.length = history.steps[0].seconds_ago;
  }

  x(ago) {
    return this.width - (ago / this.length) * (this.width - LEFT);
  }

  // The steps in which the daemon ran, each with its edges, in runs without a gap.
  runs() {
    const { steps, step_seconds: length } = this.history;
    const runs = [];
    steps.forEach((step, at) => {
      if (!step.seconds) return;
      const follows = steps[at - 1]?.seconds > 0;
      const end = Math.max(0, step.seconds_ago - length);
      const right = this.x(end);
      const left = Math.min(right - 1, this.x(follows ? step.seconds_ago : end + step.seconds));
      if (!follows) runs.push([]);
      runs.at(-1).push({ ...step, left, right });
    });
    return runs;
  }

  ticks() {
    const minutes = TICK_MINUTES[this.history.span][this.width < 600 ? 1 : 0];
    const ticks = [];
    for (let back = 0, ago = 0; ago <= this.length; back += minutes) {
      ago = this.isRealTime ? this.now - new Date().setHours(0, minutes * Math.floor(1440 / minutes) - back, 0, 0) / 1000 : 60 * back;
      const isClear = ago <= this.length && this.x(ago) < this.width - 64;
      if (isClear) ticks.push([this.x(ago), this.isRealTime ? moment(this.now - ago, this.history.span === "month" ? DATE : CLOCK) : `−${duration(ago)}`]);
    }
    return ticks;
  }

  name(ago) {
    return this.isRealTime ? moment(this.now - ago, { ...DATE, ...CLOCK }) : `${duration(ago)} ago`;
  }
}
