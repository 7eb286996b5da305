paper: Hermansky 2000
page: experiments/hermansky2000/README.md

runs:
  digits:
    overrides: data=digits data.root=$DATA/fsdd data.noise=$DATA/noise
    rows:
      gmm: system=hermansky2000/gmm
      gmm_no_cmn: system=hermansky2000/gmm steps.cmvn.per=none
      hybrid: system=hermansky2000/hybrid
      tandem_logp: system=hermansky2000/tandem_logp
      tandem_lino: system=hermansky2000/tandem_lino
      tandem_logp_kl: system=hermansky2000/tandem_logp_kl
      tandem_lino_kl: system=hermansky2000/tandem_lino_kl
      hybrid_plp: system=hermansky2000/hybrid_plp
      hybrid_msg: system=hermansky2000/hybrid_msg
      hybrid_plp_msg: system=hermansky2000/hybrid_plp_msg
      tandem_plp_msg: system=hermansky2000/tandem_plp_msg
      gmm_clean: system=hermansky2000/gmm_clean
      tandem_plp_clean: system=hermansky2000/tandem_plp_clean
      tandem_plp_other: system=hermansky2000/tandem_plp_other other_data=an4 other_data.root=$DATA/an4
  longer:
    overrides: data=digits data.root=$DATA/fsdd data.noise=$DATA/noise decode.sets=[dev,test,test_clean,test_low]
    rows:
      gmm: system=hermansky2000/gmm
      epochs_5: system=hermansky2000/tandem_plp_msg net.epochs=5
      epochs_15: system=hermansky2000/tandem_plp_msg net.epochs=15

tables:
  claims:
    group: digits
    recorded: {table: rates, dev: Dev WER %, test: Baseline ratio}
    claims:
      Tandem features beat the GMM, by the baseline ratio:
        {system: tandem_lino_kl, baseline: gmm, published: 35.5, measure: baseline_ratio, sets: &all "test,test_clean,test_low"}
      Tandem features beat the hybrid of the same network:
        {system: tandem_lino_kl, baseline: hybrid, published: 23.8, measure: baseline_ratio, sets: *all}
      Tandem features of two streams beat the GMM:
        {system: tandem_plp_msg, baseline: gmm, published: 52.8, measure: baseline_ratio, sets: *all}
  rates:
    group: digits
    rows: &rows
      [gmm, hybrid, tandem_logp, tandem_lino, tandem_logp_kl, tandem_lino_kl, hybrid_plp, hybrid_msg,
       hybrid_plp_msg, tandem_plp_msg]
    baseline: gmm
    columns:
      Back-end parameters: parameters
      Dev WER %: wer dev
      Pooled WER %: interval test,test_clean,test_low
      Errors / baseline's: errors test,test_clean,test_low
      Baseline ratio: baseline_ratio test,test_clean,test_low
  baselines:
    group: digits
    rows: [gmm_no_cmn, gmm, tandem_lino_kl, tandem_plp_msg]
    baseline: gmm_no_cmn
    columns:
      Dev WER %: wer dev
      Pooled WER %: wer test,test_clean,test_low
      Baseline ratio: baseline_ratio test,test_clean,test_low
  snr: {group: digits, rows: *rows, by: snr, sets: *all}
  noise: {group: digits, rows: *rows, by: noise, sets: "test,test_unseen"}
  longer:
    group: longer
    rows: {gmm: gmm, "tandem_plp_msg, 5 epochs": epochs_5, "tandem_plp_msg, 15 epochs": epochs_15}
    baseline: gmm
    columns:
      Dev WER %: wer dev
      Pooled WER %: wer test,test_clean,test_low
      Baseline ratio: baseline_ratio test,test_clean,test_low
  clean:
    group: digits
    rows: &clean [gmm_clean, tandem_plp_clean, tandem_plp_other]
    baseline: gmm_clean
    columns:
      Back-end parameters: parameters
      Dev WER %: wer dev
      Pooled WER %: interval test,test_clean
      Errors / baseline's: errors test,test_clean
      Baseline ratio: baseline_ratio test,test_clean
  clean_snr: {group: digits, rows: *clean, by: snr, sets: "test,test_clean"}
