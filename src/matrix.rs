//! Small dense matrices, row by row: those that couple a model's fields.

pub(crate) type Matrix<T = f64> = Vec<Vec<T>>;

pub(crate) fn from_fn<T>(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> T) -> Matrix<T> {
    (0..rows).map(|row| (0..columns).map(|column| entry(row, column)).collect()).collect()
}

pub(crate) fn diagonal<T: Clone + From<f64>>(entries: &[T]) -> Matrix<T> {
    from_fn(entries.len(), entries.len(), |row, column| if row == column { entries[row].clone() } else { 0.0.into() })
}

pub(crate) fn identity(size: usize) -> Matrix {
    diagonal(&vec![1.0; size])
}

pub(crate) fn transposed(matrix: &Matrix) -> Matrix {
    from_fn(matrix[0].len(), matrix.len(), |row, column| matrix[column][row])
}

pub(crate) fn product(left: &Matrix, right: &Matrix) -> Matrix {
    // Whole rows are added, which runs in vectors. Like `Sum`, they start from -0.
    let row = |weights: &Vec<f64>| {
        let mut sums = vec![-0.0; right[0].len()];
        for (weight, row) in weights.iter().zip(right) {
            sums.iter_mut().zip(row).for_each(|(sum, entry)| *sum += weight * entry);
        }
        sums
    };
    left.iter().map(row).collect()
}

/// `left middle left^T`.
pub(crate) fn congruent(left: &Matrix, middle: &Matrix) -> Matrix {
    product(&product(left, middle), &transposed(left))
}

/// The eigenvalues of a symmetric matrix, and its eigenvectors as columns. Jacobi's rotations leave alone what is
/// diagonal already, order included, so fields that are not coupled stay as they are.
pub(crate) fn eigen(matrix: &Matrix) -> (Vec<f64>, Matrix) {
    let size = matrix.len();
    let mut matrix = matrix.clone();
    let mut vectors = identity(size);
    let pairs = || (0..size).flat_map(|q| (0..q).map(move |p| (p, q)));
    for _ in 0..50 {
        let mut has_rotated = false;
        for (p, q) in pairs() {
            if matrix[p][q].abs() <= 1e-15 * (matrix[p][p] * matrix[q][q]).abs().sqrt() {
                continue;
            }
            let ratio = (matrix[q][q] - matrix[p][p]) / (2.0 * matrix[p][q]);
            let (sine, cosine) = (ratio.signum() / (ratio.abs() + ratio.hypot(1.0))).atan().sin_cos();
            let rotated = |a: f64, b: f64| (cosine * a - sine * b, sine * a + cosine * b);
            for row in matrix.iter_mut().chain(&mut vectors) {
                (row[p], row[q]) = rotated(row[p], row[q]);
            }
            (matrix[p], matrix[q]) = matrix[p].iter().zip(&matrix[q]).map(|(&a, &b)| rotated(a, b)).unzip();
            matrix[p][q] = 0.0;
            matrix[q][p] = 0.0;
            has_rotated = true;
        }
        if !has_rotated {
            break;
        }
    }
    ((0..size).map(|index| matrix[index][index]).collect(), vectors)
}

/// Whether a symmetric matrix is positive semi-definite, by elimination.
pub(crate) fn is_positive(mut matrix: Matrix) -> bool {
    while let Some(last) = matrix.pop() {
        let size = matrix.len();
        let pivot = last[matrix.len()];
        if pivot < 0.0 || (pivot == 0.0 && last[..size].iter().any(|&entry| entry != 0.0)) {
            return false;
        }
        for (row, factor) in matrix.iter_mut().zip(&last).filter(|(_, factor)| **factor != 0.0) {
            row.iter_mut().zip(&last[..size]).for_each(|(entry, other)| *entry -= factor / pivot * other);
        }
    }
    true
}

/// The inverse of a symmetric matrix, on the directions that it does not annihilate.
pub(crate) fn inverse(matrix: &Matrix) -> Matrix {
    // With a diagonal of ones, no row's unit matters.
    let unit = |row: usize| if matrix[row][row] > 0.0 { matrix[row][row].sqrt().recip() } else { 0.0 };
    let units = diagonal(&(0..matrix.len()).map(unit).collect::<Vec<_>>());
    let (values, vectors) = eigen(&congruent(&units, matrix));
    let inverses: Vec<f64> = values.iter().map(|&value| if value > 1e-12 { value.recip() } else { 0.0 }).collect();
    congruent(&product(&units, &vectors), &diagonal(&inverses))
}
