<?xml version='1.0' encoding='utf-8'?>
<!DOCTYPE LIGO_LW SYSTEM "http://ldas-sw.ligo.caltech.edu/doc/ligolwAPI/html/ligolw_dtd.txt">
<LIGO_LW>
	<Table Name="process:table">
		<Column Name="comment" Type="lstring"/>
		<Column Name="cvs_entry_time" Type="int_4s"/>
		<Column Name="cvs_repository" Type="lstring"/>
		<Column Name="domain" Type="lstring"/>
		<Column Name="end_time" Type="int_4s"/>
		<Column Name="ifos" Type="lstring"/>
		<Column Name="is_online" Type="int_4s"/>
		<Column Name="jobid" Type="int_4s"/>
		<Column Name="node" Type="lstring"/>
		<Column Name="process_id" Type="int_8s"/>
		<Column Name="program" Type="lstring"/>
		<Column Name="start_time" Type="int_4s"/>
		<Column Name="unix_procid" Type="int_4s"/>
		<Column Name="username" Type="lstring"/>
		<Column Name="version" Type="lstring"/>
		<Stream Name="process:table" Delimiter="," Type="Local">
			,,,,1481902309,"H1",0,0,"localhost",0,"chirpsieve",1481902309,5623,"user","0.1.0"
		</Stream>
	</Table>
	<Table Name="process_params:table">
		<Column Name="param" Type="lstring"/>
		<Column Name="process:process_id" Type="int_8s"/>
		<Column Name="program" Type="lstring"/>
		<Column Name="type" Type="lstring"/>
		<Column Name="value" Type="lstring"/>
		<Stream Name="process_params:table" Delimiter="," Type="Local">
			"--format-version",0,"chirpsieve","lstring","1",
			"--chirpsieve-version",0,"chirpsieve","lstring","\"0.1.0\"",
			"--command",0,"chirpsieve","lstring","\"chirpsieve export events.sqlite --output events.xml\"",
			"--settings",0,"chirpsieve","lstring","{\"runs\": [{\"started\": 1797867089.379273, \"version\": \"0.1.0\", \"settings\": {\"template\": [30.0, 30.0], \"snr_threshold\": 6.0, \"threads\": 1, \"gating\": true, \"gate_snr\": 25.0, \"stride\": 0.125, \"thresholds_id\": \"single-8f2d4ca5\", \"templates_digest\": \"10eabfb8aec77ff3a1bc5b40ef378dee\"}}]}"
		</Stream>
	</Table>
	<Table Name="sngl_inspiral:table">
		<Column Name="Gamma0" Type="real_4"/>
		<Column Name="Gamma1" Type="real_4"/>
		<Column Name="Gamma2" Type="real_4"/>
		<Column Name="Gamma3" Type="real_4"/>
		<Column Name="Gamma4" Type="real_4"/>
		<Column Name="Gamma5" Type="real_4"/>
		<Column Name="Gamma6" Type="real_4"/>
		<Column Name="Gamma7" Type="real_4"/>
		<Column Name="Gamma8" Type="real_4"/>
		<Column Name="Gamma9" Type="real_4"/>
		<Column Name="alpha" Type="real_4"/>
		<Column Name="alpha1" Type="real_4"/>
		<Column Name="alpha2" Type="real_4"/>
		<Column Name="alpha3" Type="real_4"/>
		<Column Name="alpha4" Type="real_4"/>
		<Column Name="alpha5" Type="real_4"/>
		<Column Name="alpha6" Type="real_4"/>
		<Column Name="amplitude" Type="real_4"/>
		<Column Name="bank_chisq" Type="real_4"/>
		<Column Name="bank_chisq_dof" Type="int_4s"/>
		<Column Name="beta" Type="real_4"/>
		<Column Name="channel" Type="lstring"/>
		<Column Name="chi" Type="real_4"/>
		<Column Name="chisq" Type="real_4"/>
		<Column Name="chisq_dof" Type="int_4s"/>
		<Column Name="coa_phase" Type="real_4"/>
		<Column Name="cont_chisq" Type="real_4"/>
		<Column Name="cont_chisq_dof" Type="int_4s"/>
		<Column Name="eff_distance" Type="real_4"/>
		<Column Name="end_time" Type="int_4s"/>
		<Column Name="end_time_gmst" Type="real_8"/>
		<Column Name="end_time_ns" Type="int_4s"/>
		<Column Name="eta" Type="real_4"/>
		<Column Name="event_duration" Type="real_8"/>
		<Column Name="event_id" Type="int_8s"/>
		<Column Name="f_final" Type="real_4"/>
		<Column Name="ifo" Type="lstring"/>
		<Column Name="impulse_time" Type="int_4s"/>
		<Column Name="impulse_time_ns" Type="int_4s"/>
		<Column Name="kappa" Type="real_4"/>
		<Column Name="mass1" Type="real_4"/>
		<Column Name="mass2" Type="real_4"/>
		<Column Name="mchirp" Type="real_4"/>
		<Column Name="mtotal" Type="real_4"/>
		<Column Name="process:process_id" Type="int_8s"/>
		<Column Name="psi0" Type="real_4"/>
		<Column Name="psi3" Type="real_4"/>
		<Column Name="rsqveto_duration" Type="real_4"/>
		<Column Name="search" Type="lstring"/>
		<Column Name="sigmasq" Type="real_8"/>
		<Column Name="snr" Type="real_4"/>
		<Column Name="spin1x" Type="real_4"/>
		<Column Name="spin1y" Type="real_4"/>
		<Column Name="spin1z" Type="real_4"/>
		<Column Name="spin2x" Type="real_4"/>
		<Column Name="spin2y" Type="real_4"/>
		<Column Name="spin2z" Type="real_4"/>
		<Column Name="tau0" Type="real_4"/>
		<Column Name="tau2" Type="real_4"/>
		<Column Name="tau3" Type="real_4"/>
		<Column Name="tau4" Type="real_4"/>
		<Column Name="tau5" Type="real_4"/>
		<Column Name="template_duration" Type="real_8"/>
		<Column Name="ttotal" Type="real_4"/>
		<Stream Name="sngl_inspiral:table" Delimiter="," Type="Local">
			0,0,0,0,0,0,0,0,0,0,0.071531222,13.857147,0,0,0,0,30,0,0,0,0,"",0,44.896895,38,-0.14638326,0,0,1655.046,1400000012,0,299803313,0.25,0,1,0,"H1",0,0,0,30,30,26.116517,60,0,0,0,0,"chirpsieve-accepted",577654026.5682075,14.521914,0,0,0,0,0,0,0,0,0,0,0,0,0,
			0,0,0,0,0,0,0,0,0,0,13.365017,5.2783145,0,0,0,0,30,0,0,0,0,"",0,53607.413,38,2.9427811,0,0,135.63431,1400000020,0,506256511,0.25,0,2,0,"H1",0,0,0,30,30,26.116517,60,0,0,0,0,"chirpsieve-vetoed",573888569.5563873,176.62177,0,0,0,0,0,0,0,0,0,0,0,0,0,
			0,0,0,0,0,0,0,0,0,0,0.075788888,11.434424,0,0,0,0,30,0,0,0,0,"",0,28.004868,38,-0.14502283,0,0,2052.9118,1400000027,0,99691121,0.25,0,3,0,"H1",0,0,0,30,30,26.116517,60,0,0,0,0,"chirpsieve-accepted",551022314.2961828,11.434424,0,0,0,0,0,0,0,0,0,0,0,0,0
		</Stream>
	</Table>
	<Table Name="segment_definer:table">
		<Column Name="process:process_id" Type="int_8s"/>
		<Column Name="segment_def_id" Type="int_8s"/>
		<Column Name="ifos" Type="lstring"/>
		<Column Name="name" Type="lstring"/>
		<Column Name="version" Type="int_4s"/>
		<Column Name="comment" Type="lstring"/>
		<Stream Name="segment_definer:table" Delimiter="," Type="Local">
			0,0,"H1","analysed",,,
			0,1,"H1","gap",,,
			0,2,"H1","gate",,,
		</Stream>
	</Table>
	<Table Name="segment_summary:table">
		<Column Name="process:process_id" Type="int_8s"/>
		<Column Name="segment_sum_id" Type="int_8s"/>
		<Column Name="start_time" Type="int_4s"/>
		<Column Name="start_time_ns" Type="int_4s"/>
		<Column Name="end_time" Type="int_4s"/>
		<Column Name="end_time_ns" Type="int_4s"/>
		<Column Name="segment_definer:segment_def_id" Type="int_8s"/>
		<Column Name="comment" Type="lstring"/>
		<Stream Name="segment_summary:table" Delimiter="," Type="Local">
			0,0,1400000004,250000000,1400000030,742187500,0,,
			0,1,1400000020,312500000,1400000020,625000000,2,,
			0,2,1400000031,0,1400000032,0,1,,
			0,3,1400000036,250000000,1400000039,742187500,0,,
		</Stream>
	</Table>
	<Table Name="segment:table">
		<Column Name="process:process_id" Type="int_8s"/>
		<Column Name="segment_id" Type="int_8s"/>
		<Column Name="start_time" Type="int_4s"/>
		<Column Name="start_time_ns" Type="int_4s"/>
		<Column Name="end_time" Type="int_4s"/>
		<Column Name="end_time_ns" Type="int_4s"/>
		<Column Name="segment_definer:segment_def_id" Type="int_8s"/>
		<Stream Name="segment:table" Delimiter="," Type="Local">
			0,0,1400000004,250000000,1400000030,742187500,0,
			0,1,1400000020,312500000,1400000020,625000000,2,
			0,2,1400000031,0,1400000032,0,1,
			0,3,1400000036,250000000,1400000039,742187500,0
		</Stream>
	</Table>
</LIGO_LW>
