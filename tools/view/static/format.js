// Numbers as people read them.

export function signed(value, decimals) {
  const digits = Math.abs(value).toFixed(decimals);
  return value < 0 && Number(digits) ? `−${digits}` : digits;
}

export function place({ x, y }) {
  return `${signed(x, 2)}, ${signed(y, 2)} m`;
}

export function length(metres) {
  return metres < 0.995 ? `${(metres * 100).toFixed(metres < 0.0995 ? 1 : 0)} cm` : `${metres.toFixed(1)} m`;
}

export function degrees(angle) {
  return `${signed((Math.atan2(Math.sin(angle), Math.cos(angle)) * 180) / Math.PI, 0)}°`;
}

export function clock(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const two = (value) => String(value).padStart(2, "0");
  return `${hours ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

export function span(seconds) {
  return seconds < 120 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`;
}

// The parts that are known, on one line.
export function joined(...parts) {
  return parts.filter(Boolean).join(" · ");
}
