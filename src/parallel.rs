//! Work on all cores. rayon's iterators are compiled anew for each closure, so this gives them
//! only one.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::{IndexedParallelIterator, IntoParallelIterator, ParallelIterator};

/// Up to so many items are each a task, since they may differ widely in their work.
const MOST_TASKS: usize = 512;

/// `items.map(work)`, with the results in order.
pub(crate) fn map<I: Send, T: Send>(
    items: impl IntoIterator<Item = I>,
    work: impl Fn(I) -> T + Sync,
) -> std::vec::IntoIter<T> {
    let slots: Vec<Mutex<(Option<I>, Option<T>)>> =
        items.into_iter().map(|item| Mutex::new((Some(item), None))).collect();
    for_each_index(slots.len(), &|index| {
        let mut slot = slots[index].lock().unwrap_or_else(PoisonError::into_inner);
        slot.1 = slot.0.take().map(&work);
    });
    let results = slots.into_iter().filter_map(|slot| slot.into_inner().ok()?.1);
    results.collect::<Vec<T>>().into_iter()
}

fn for_each_index(count: usize, work: &(dyn Fn(usize) + Sync)) {
    (0..count).into_par_iter().with_max_len(count.div_ceil(MOST_TASKS).max(1)).for_each(work);
}

#[cfg(test)]
mod tests {
    #[test]
    fn results_keep_their_order() {
        for count in [0, 1, 5, 2000] {
            assert!(super::map(0..count, |index| 3 * index).eq((0..count).map(|index| 3 * index)));
        }
    }
}
