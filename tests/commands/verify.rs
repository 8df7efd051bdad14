use crate::Desk;

macro_rules! papers {
    ($($test:ident: $name:literal,)*) => {
        $(#[test]
        fn $test() {
            let reply = Desk::new().spinodal(concat!("verify --backend gpu ", $name));
            assert_eq!(reply.code, Some(0), "{}{}", reply.out, reply.err);
            reply.prints($name);
        })*

        #[test]
        fn every_paper_has_its_test() {
            let reply = Desk::new().spinodal("verify nonesuch").exits(2);
            let named: Vec<&str> = reply.err.split('`').skip(3).step_by(2).collect();
            assert_eq!(named, [$($name),*]);
        }
    };
}

papers! {
    lee_lee: "lee-lee-2015",
    yoon: "yoon-initial-guess-2021",
    yang_du_zhang: "yang-du-zhang-2018",
    community: "community-benchmarks",
    wang_fractional: "wang-fractional-2025",
    li_jeong_kim: "li-thin-film-amr-2014",
    li_kim: "li-self-similar-2013",
    michael: "michael-scft-2011",
}
