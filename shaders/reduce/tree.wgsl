// Merges a workgroup's totals in a fixed tree, so that a rerun is identical bit for bit.
//
// Binds:     `partials` (Totals, written): an entry for each workgroup.
// Launch:    `first_partial`.
// Generated: the binding (module.rs); GROUP_SIZE (the file that assembles the kernel).

var<workgroup> tree: array<Totals, GROUP_SIZE>;

fn finish(thread: u32, group: u32) {
    tree[thread] = totals;
    for (var reach = 1u; reach < GROUP_SIZE; reach *= 2) {
        workgroupBarrier();
        if (thread & (2 * reach - 1)) == 0 && thread + reach < GROUP_SIZE {
            tree[thread] = merge(tree[thread], tree[thread + reach]);
        }
    }
    if thread == 0 {
        partials[launch.first_partial + group] = tree[0];
    }
}
