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
    chen_shen: "chen-shen-1998",
    du_zhu: "du-zhu-2005",
    feng: "feng-2013",
    yang_du_zhang: "yang-du-zhang-2018",
    wang_strang_ssprk: "wang-strang-ssprk",
    yang_fast_evolution: "yang-fast-evolution-2023",
    kim_modica_mortola: "kim-modica-mortola-2025",
    choi_high_order: "choi-high-order-2024",
    lee_adaptive_step: "lee-adaptive-step-2022",
    ham_narrow_band: "ham-narrow-band-2022",
    lee_ch_comparison: "lee-ch-comparison-2013",
    kim_bae_amr: "kim-bae-amr-2008",
    hao_bifurcation: "hao-bifurcation",
    jeong_complex_domains: "jeong-complex-domains-2019",
    kim_anisotropic_3d: "kim-anisotropic-3d",
    huang_adaptive_fem: "huang-adaptive-fem-2019",
    lee_review: "lee-review-2025",
    lee_lee: "lee-lee-2015",
    yoon_initial_guess: "yoon-initial-guess-2021",
    wang_fractional: "wang-fractional-2025",
    li_thin_film_amr: "li-thin-film-amr-2014",
    li_self_similar: "li-self-similar-2013",
    michael_scft: "michael-scft-2011",
    community_benchmarks: "community-benchmarks",
}
