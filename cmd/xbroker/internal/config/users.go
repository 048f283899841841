package config

func (s *Settings) resolveUsers(r *resolver) error {
	if _, isSet := r.found[PasswordFileKey]; s.passwordFile != NoPasswords {
		s.Broker.Auth.PasswordFile = s.passwordFile
	} else {
		s.OpenToAll = isSet
	}
	s.Broker.Auth.ControlFirst = s.chain == controlFirst
	trusted := make(map[string]bool)
	for _, user := range r.members(trustKey+"/", "") {
		var trust bool
		if _, err := r.apply(trustKey+"/"+user, boolean(&trust)); err != nil {
			return err
		}
		trusted[user] = trust
	}
	s.Broker.TrustSender = func(login string) bool {
		trust, isNamed := trusted[login]
		return trust || !isNamed && s.trustAllSenders
	}
	return nil
}
