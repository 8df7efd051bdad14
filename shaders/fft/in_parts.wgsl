// For lines that would not fit workgroup memory whole: real parts are exchanged first, then imaginary ones. An
// invocation has one task in each phase, and keeps the other part meanwhile.

alias Slot = real;

var<private> unsent: array<real, HELD>;
var<private> received: array<real, HELD>;
