// Two neighbouring numbers in memory.
alias Stored = complex;

fn unpack(stored: Stored) -> complex {
    return stored;
}

fn pack(values: complex) -> Stored {
    return values;
}
