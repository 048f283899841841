package login

import (
	"encoding/json"
	"fmt"
	"maps"
	"strings"

	"github.com/xbroker/xbroker/broker/internal/property"
	"github.com/xbroker/xbroker/qos"
	"github.com/xbroker/xbroker/qos/xmltext"
)

// maxRolesBytes bounds the $Roles that an authenticator gives.
const maxRolesBytes = 64 << 10

// newApplicant returns what authenticators are asked. It leaves out the proposals that would give
// a client another's rights or location, were an authenticator to accept all that is proposed.
func newApplicant(attempt Attempt) qos.Applicant {
	applicant := qos.Applicant{
		Principal: attempt.User, Password: attempt.Password,
		Properties: attempt.Known.Map(), Proposed: make(map[string]string),
	}
	for name, value := range attempt.Proposed {
		if !property.IsForAuthenticators(name) {
			applicant.Proposed[name] = value
		}
	}
	return applicant
}

// readDecision reads an authenticator's response. The roles of the result include those given as $Roles.
func readDecision(applicant qos.Applicant, response []byte) (qos.Decision, error) {
	var decision qos.Decision
	if err := json.Unmarshal(response, &decision); err != nil {
		return qos.Decision{}, err
	}
	if decision.Verdict != qos.Allow {
		return qos.Decision{Verdict: decision.Verdict}, nil
	}
	// What is only sent back decides nothing, or a change of principal would keep the old roles.
	// A gateway's two properties are set together, so they stay.
	maps.DeleteFunc(decision.Properties, func(name, value string) bool {
		known, isKnown := applicant.Properties[name]
		isOfGateway := name == qos.GatewayType || name == qos.GatewayID
		return strings.HasPrefix(name, "$") && !isOfGateway && isKnown && value == known
	})
	if err := gatherRoles(&decision); err != nil {
		return qos.Decision{}, err
	}
	principal, isGiven := decision.Properties[qos.Principal]
	if !isGiven {
		return decision, nil
	}
	return decision, CheckUser(principal)
}

// gatherRoles moves $Roles from the properties to the roles, and checks them all.
func gatherRoles(decision *qos.Decision) error {
	more, err := qos.ParseRoles(decision.Properties[qos.Roles])
	if err != nil {
		return err
	}
	delete(decision.Properties, qos.Roles)
	decision.Roles = append(decision.Roles, more...)
	text := qos.FormatRoles(decision.Roles)
	if len(text) > maxRolesBytes || !xmltext.IsText(text) {
		return fmt.Errorf("the roles %.80q hold a control character, or have more than %d bytes", text, maxRolesBytes)
	}
	return nil
}

// dropUnsettable removes the fixed properties that cannot be set, and returns the reason for one of them.
func dropUnsettable(decided map[string]string) (reason error) {
	for name, value := range decided {
		if !strings.HasPrefix(name, "$") || name == qos.Principal {
			continue
		}
		if err := property.CheckDecided(name, value); err != nil {
			delete(decided, name)
			reason = err
		}
	}
	return reason
}
