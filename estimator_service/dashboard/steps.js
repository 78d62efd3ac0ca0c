// The points of a series that the page has been given. A reply that is cut short takes none away.

const ROUNDING = 1e-6;

/** The parts of a range that none of `points`, which are in order, covers. */
export function uncovered([from, to], points) {
  const starts = [from, ...points.map(({ right }) => Math.max(right, from))];
  const ends = [...points.map(({ left }) => Math.min(left, to)), to];
  return starts.map((start, index) => [start, ends[index]]).filter(([start, end]) => end > start + ROUNDING);
}

/** The points `above`, and what they leave showing of those `below`. */
export function overlay(above, below) {
  const showing = below.flatMap((point) => uncovered([point.left, point.right], above).map(([left, right]) => ({ ...point, left, right })));
  return [...above, ...showing].sort((a, b) => a.left - b.left);
}

export class Steps {
  /** Oldest first. Each is drawn from `left` to `right`, which is the part that no other hides. */
  points = [];
  #subject = "";

  /** Keep the points within `range`, or none if they are of another subject. */
  turnTo(subject, [from, to]) {
    const same = this.#subject === (this.#subject = JSON.stringify(subject));
    this.points = same ? this.points.filter(({ left, right }) => right > from && left < to) : [];
  }

  /** Take a reply's points. Those that are `rough` only fill what is missing. */
  add(points, rough = false) {
    const fresh = points.map((point) => ({ ...point, left: point.start, right: point.end }));
    this.points = rough ? overlay(this.points, fresh) : overlay(fresh, this.points);
  }
}
