// For lines that would not fit workgroup memory whole: real parts are exchanged first, then imaginary ones. An
// invocation has one task in each phase, and keeps the other part meanwhile.
//
// Binds:     nothing.
// Launch:    nothing.
// Generated: HELD, the most values that a task passes on (group.rs).

alias Slot = real;

var<private> unsent: array<real, HELD>;
var<private> received: array<real, HELD>;
