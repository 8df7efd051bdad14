//! A small ternary database against its energy written out by hand, and the messages for damaged copies of it.

use super::*;
use crate::formula::Var;

const TERNARY: &str =
    "$ Written as people do.\r\n ELEM VA VACUUM 0 0 0 !\r\nelement a  bcc 1 0 0! ELEMENT B BCC 1 0 0 ! a remark
ELEMENT C BCC 1 0 0 !\nELEMENT D BCC 1 0 0 !\nSPECIES AD2 A1D2 !
FUN GA 298.15 -100+2*T*LN(T)+GB#; 500 Y\n   +1.5E+2*T**(-1); 6000 N REF1 !  $ two ranges
FUNCT GB ,, .5*R*T;,,N !
TYPE-DEF % SEQ * !\nPHASE SOLID:L %  2 2 3 !\nCONST SOLID:L :A%,B C,D,AD2 : VA% : !
PARA G(SOLID,A:VA;0) 1 GA; 6000 N !\nPARA L(SOLID,B,A:VA;1) 1 +3000; 6000 N !\nPARA G(SOLID,A,B,C:*;0) 1 900; 6000 N !
PARA G(SOLID,D:VA;0) 1 UNDEFINED#; 6000 N !\nPARA MQ&A(SOLID,A:VA;0) 1 -1E5; 6000 N !\n";

fn energy_of(file: &str, elements: &[&str], temperature: f64) -> Result<(f64, String), String> {
    let elements: Vec<String> = elements.iter().map(|&element| element.into()).collect();
    let fractions: Vec<Expr> = (0..elements.len() - 1).map(|field| Var::unknown(field).into()).collect();
    let reading = read(
        file,
        &PhaseRequest { phase: "solid", elements: &elements, fractions: &fractions, temperature: &temperature.into() },
    )?;
    Ok((reading.energy.evaluate(|var| [0.2, 0.5][var.as_unknown().unwrap()]), reading.extract))
}

#[test]
fn a_ternary_is_the_sum_of_its_terms_and_so_is_its_extract() {
    let [c, a, b] = [0.2f64, 0.5, 0.3];
    for (temperature, pure) in [(400.0, -100.0 + 800.0 * 400f64.ln() + 200.0 * 8.3145), (750.0, 0.2)] {
        let ideal = 8.3145 * temperature * (a * a.ln() + b * b.ln() + c * c.ln());
        let expected = ideal + (a * pure + 3000.0 * a * b * (a - b) + 900.0 * a * b * c) / 2.0;
        let (found, extract) = energy_of(TERNARY, &["c", "A", "b"], temperature).unwrap();
        assert!((found - expected).abs() < 1e-10, "{found} against {expected}");
        assert!(
            energy_of(&extract, &["c", "A", "b"], temperature).unwrap() == (found, extract.clone())
                && !extract.contains("MQ")
        );
    }
}

#[test]
fn what_cannot_be_read_is_named() {
    let cases = [
        ("PHASE SOLID:L", "PHASE OTHER", "there is no phase `SOLID`; it has `OTHER`"),
        ("ELEMENT B BCC", "ELEMENT X BCC", "there is no element `B`; it has `A`, `X`, `C` or `D`"),
        (": VA% :", ": A,B :", "(A, B)(A, B): it is a compound"),
        (": VA% :", ": D :", "it cannot form"),
        ("A%,B C", "A,VA,B", "mixes with vacancies"),
        ("A%,B C", "A,C", "holds no `B`"),
        ("A1D2", "AB2", "associates"),
        (".5*R*T", "GA", "refers to itself"),
        (".5*R*T", "GC", "line 9: there is no function `GC`"),
        ("GA; 6000 N !", "GA; 6000 N", "is a `!` missing"),
        ("PARA L(", "PRAM L(", "misspelt"),
        ("500 Y", "500", "needs a `Y`"),
        ("G(SOLID,A,B,C:*;0)", "G(SOLID,A,B:VA;1)", "given twice"),
        ("MQ&A", "THETA", "Einstein"),
        ("MQ&A", "LNTHETA1", "`LNTHETA1`"),
        ("MQ&A", "THETAF1", "`THETAF1`"),
        ("!\nPARA L(", "! PARA L(", "a line of its own"),
        ("!\nPARA L(SOLID,B,A:VA;1) 1", "! PARA L(SOLID,B,A:VA;1) 1\n", "a line of its own"),
        ("!\nSPECIES", "\nSPECIES", "is a `!` missing"),
        ("% SEQ * !", "% SEQ *\nTYPE_DEF % GES A_P_D SOLID MAGN -1 0.4 !", "is a `!` missing"),
        ("PARA L(", "DEFAULT_COMMAND DEF_SYS_ELEMENT VA\nPARA L(", "is a `!` missing"),
        ("% SEQ *", "% IF (D) THEN GES A_P_D SOLID MAGN -1 0.4", "has a condition"),
        ("% SEQ *", "% GES A_P_D SOLID DIS_PART BCC", "DIS_PART"),
        ("% SEQ *", "% GES A_P_D SOLID MAGN 0 0.37", "Xiong"),
    ];
    for (old, new, cause) in cases {
        let message = energy_of(&TERNARY.replace(old, new), &["A", "B"], 400.0).unwrap_err();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn remarks_and_unspaced_limits_change_nothing() {
    let cases = [
        ("GA; 6000 N !", "GA; 6000 N ! data from Xiong"),
        ("GA; 6000 N !", "GA; 6000 N ! parameter L(SOLID,A,B:VA;0) was dropped"),
        ("GA; 6000 N !", "GA; 6000 N ! phase diagram fits"),
        ("GA; 6000 N !", "GA; 6000 N ! see this! and that!"),
        ("1 +3000", "298.15+3000"),
        ("1 +3000", "2.9815E+02+3000"),
        ("1 +3000", "298.15,3000"),
        ("1 +3000", "3E3"),
        ("1 GA;", "298.15GA;"),
        ("298.15 -100", "298.15-100"),
        ("500 Y", "5E2Y"),
    ];
    for (temperature, (old, new)) in [400.0, 750.0].into_iter().flat_map(|kelvin| cases.map(|case| (kelvin, case))) {
        let energy = |file: &str| energy_of(file, &["A", "B"], temperature).unwrap().0;
        assert!(TERNARY.contains(old));
        assert_eq!(energy(&TERNARY.replace(old, new)), energy(TERNARY), "{new}");
    }
}
