paper: Xie 2014
page: experiments/xie2014/README.md

runs:
  digits:
    overrides: data=digits data.root=$DATA/fsdd data.noise=$DATA/noise decode.sets=[dev,test]
    rows:
      mcond: system=xie2014/mcond
      mcond_no_cmn: system=xie2014/mcond_no_cmn
      tandem: system=xie2014/tandem
      tandem_large: system=xie2014/tandem_large
      tandem_snr: system=xie2014/tandem_snr
      gvp_mean: system=xie2014/gvp_mean
      gvp_mean_bic: system=xie2014/gvp_mean_bic
      gvp_mv: system=xie2014/gvp_mv
      gvp_mv_bic: system=xie2014/gvp_mv_bic
      tandem_gvp_mean: system=xie2014/tandem_gvp_mean
      tandem_gvp_mean_bic: system=xie2014/tandem_gvp_mean_bic
      tandem_gvp_mv: system=xie2014/tandem_gvp_mv
      tandem_gvp_mv_bic: system=xie2014/tandem_gvp_mv_bic
      up to degree 2: system=xie2014/tandem_gvp_mv_bic model.mean_degree=2 model.variance_degree=2
      recordings counted once: system=xie2014/tandem_gvp_mv_bic model.repeats=5
  minutes_15:
    overrides: data=digits data.root=$DATA/fsdd data.noise=$DATA/noise decode.sets=[dev] data.train_minutes=15
    rows:
      mcond: system=xie2014/mcond
      gvp_mv: system=xie2014/gvp_mv
      gvp_mv_bic: system=xie2014/gvp_mv_bic
      gvp_mean: system=xie2014/gvp_mean
      gvp_mv with a ridge: system=xie2014/gvp_mv model.ridge=3
  minutes_30:
    overrides: data=digits data.root=$DATA/fsdd data.noise=$DATA/noise decode.sets=[dev] data.train_minutes=30
    rows:
      mcond: system=xie2014/mcond
      gvp_mv: system=xie2014/gvp_mv
      gvp_mv_bic: system=xie2014/gvp_mv_bic

tables:
  amounts:
    group: minutes_15
    title: Dev WER %
    rows: [mcond, gvp_mv, gvp_mv_bic, gvp_mean, gvp_mv with a ridge]
    columns:
      15 minutes: wer dev
      30 minutes: wer dev of minutes_30
  claims:
    group: digits
    recorded: &recorded {table: rates, dev: Dev WER %, test: Test WER %}
    claims:
      The tandem GVP-HMM with BIC beats the multi-style GMM: {system: tandem_gvp_mv_bic, baseline: mcond, published: 48}
      It beats the tandem GMM: {system: tandem_gvp_mv_bic, baseline: tandem, published: 8}
      It beats a tandem GMM of three times the Gaussians:
        {system: tandem_gvp_mv_bic, baseline: tandem_large, published: 4.7}
      Its degrees, chosen by BIC, give fewer errors than a fixed degree:
        {system: tandem_gvp_mv_bic, baseline: tandem_gvp_mv, published: 11.9}
      Its degrees, chosen by BIC, need fewer parameters:
        system: tandem_gvp_mv_bic
        baseline: tandem_gvp_mv
        published: 82
        measure: parameters
        recorded: {dev: "Ours: parameters", test: "Ours: parameters"}
  pairs:
    group: digits
    recorded: *recorded
    claims:
      BIC helps gvp_mean: {system: gvp_mean_bic, baseline: gvp_mean, published: 12.6}
      BIC helps gvp_mv: {system: gvp_mv_bic, baseline: gvp_mv, published: 41.2}
      BIC helps tandem_gvp_mean: {system: tandem_gvp_mean_bic, baseline: tandem_gvp_mean, published: 3.9}
      BIC helps tandem_gvp_mv: {system: tandem_gvp_mv_bic, baseline: tandem_gvp_mv, published: 11.9}
  rates:
    group: digits
    rows: &rows
      [mcond, mcond_no_cmn, tandem, tandem_large, tandem_snr, gvp_mean, gvp_mean_bic, gvp_mv, gvp_mv_bic,
       tandem_gvp_mean, tandem_gvp_mean_bic, tandem_gvp_mv, tandem_gvp_mv_bic]
    baseline: mcond
    columns:
      "Published: parameters":
        {mcond: 79K, tandem: 132K, tandem_large: 396K, gvp_mean: 2.15M, gvp_mean_bic: 272K, gvp_mv: 2.27M,
         gvp_mv_bic: 362K, tandem_gvp_mean: 2.2M, tandem_gvp_mean_bic: 298K, tandem_gvp_mv: 2.32M,
         tandem_gvp_mv_bic: 406K}
      "Published: WER %": published
      "Ours: parameters": parameters
      Dev WER %: wer dev
      Test WER %: interval test
      Errors / mcond's: errors test
  snr: {group: digits, rows: *rows, by: snr, sets: test}
  bic:
    group: digits
    rows: [tandem_gvp_mv, tandem_gvp_mv_bic, up to degree 2, recordings counted once]
    baseline: tandem_gvp_mv
    columns:
      Parameters: parameters
      Dev WER %: wer dev
      Test WER %: interval test
      Errors / tandem_gvp_mv's: errors test
