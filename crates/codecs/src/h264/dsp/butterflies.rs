//! The transforms in one dimension (H.264 8.5.12.2 and 8.5.13.2), for single values and for vectors of them alike.

/// Sixteen-bit arithmetic that wraps. A conforming stream never makes it do so.
pub trait Lanes: Copy {
    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    fn half(self) -> Self;
    fn quarter(self) -> Self;
}

#[inline(always)]
pub fn inverse_4<T: Lanes>(d: [T; 4]) -> [T; 4] {
    let e = [d[0].add(d[2]), d[0].sub(d[2]), d[1].half().sub(d[3]), d[1].add(d[3].half())];
    [e[0].add(e[3]), e[1].add(e[2]), e[1].sub(e[2]), e[0].sub(e[3])]
}

#[inline(always)]
pub fn inverse_8<T: Lanes>(d: [T; 8]) -> [T; 8] {
    let even = inverse_4([d[0], d[2], d[4], d[6]]);
    let e1 = d[5].sub(d[3]).sub(d[7]).sub(d[7].half());
    let e3 = d[1].add(d[7]).sub(d[3]).sub(d[3].half());
    let e5 = d[7].sub(d[1]).add(d[5]).add(d[5].half());
    let e7 = d[3].add(d[5]).add(d[1]).add(d[1].half());
    let odd = [e7.sub(e1.quarter()), e3.quarter().sub(e5), e3.add(e5.quarter()), e1.add(e7.quarter())];
    [
        even[0].add(odd[0]),
        even[1].add(odd[1]),
        even[2].add(odd[2]),
        even[3].add(odd[3]),
        even[3].sub(odd[3]),
        even[2].sub(odd[2]),
        even[1].sub(odd[1]),
        even[0].sub(odd[0]),
    ]
}

/// The transpose of `inverse_4`, with its odd outputs doubled so that nothing is rounded.
#[inline(always)]
pub fn forward_4<T: Lanes>(x: [T; 4]) -> [T; 4] {
    let sums = [x[0].add(x[3]), x[1].add(x[2])];
    let outer = x[0].sub(x[3]);
    let inner = x[1].sub(x[2]);
    [sums[0].add(sums[1]), outer.add(outer).add(inner), sums[0].sub(sums[1]), outer.sub(inner).sub(inner)]
}

/// The transpose of `inverse_8`.
#[inline(always)]
pub fn forward_8<T: Lanes>(x: [T; 8]) -> [T; 8] {
    let sums = [x[0].add(x[7]), x[1].add(x[6]), x[2].add(x[5]), x[3].add(x[4])];
    let d = [x[0].sub(x[7]), x[1].sub(x[6]), x[2].sub(x[5]), x[3].sub(x[4])];
    let even = [sums[0].add(sums[3]), sums[1].add(sums[2]), sums[0].sub(sums[3]), sums[1].sub(sums[2])];
    let odd = [
        d[1].add(d[2]).add(d[0]).add(d[0].half()),
        d[0].sub(d[3]).sub(d[2]).sub(d[2].half()),
        d[0].add(d[3]).sub(d[1]).sub(d[1].half()),
        d[1].sub(d[2]).add(d[3]).add(d[3].half()),
    ];
    [
        even[0].add(even[1]),
        odd[0].add(odd[3].quarter()),
        even[2].add(even[3].half()),
        odd[1].add(odd[2].quarter()),
        even[0].sub(even[1]),
        odd[2].sub(odd[1].quarter()),
        even[2].half().sub(even[3]),
        odd[0].quarter().sub(odd[3]),
    ]
}
