package broker_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/xbroker/xbroker/qos"
)

func TestASlipThatWidensAFilterIsRefused(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		w.login("keep", propose("Connector", "mine"))
		for filter, want := range map[string]string{
			`$Prinicpal ne "keep"`:                "did you mean $Principal?",
			`not has $Gateway`:                    "there are $SessionId, $Principal",
			`$Role is "x"`:                        "did you mean $Roles?",
			`Principal ne "keep"`:                 "did you mean $Principal?",
			`all and not (principal in "keep")`:   "did you mean $Principal?",
			`$Transport ne "tcp"`:                 "did you mean TCP?",
			`not $ClientType in ["C", "JAVA8"]`:   "did you mean JAVA?",
			`$SessionId ne "keep/1"`:              "an absolute name",
			`$Roles ne "admin"`:                   `did you mean not hasRoles "admin"?`,
			`not (not (not Principal is "keep"))`: "did you mean $Principal?",
			` `:                                   "a property's name",
		} {
			for _, err := range []error{
				errorOf(root.CheckFilter(filter)),
				errorOf(root.CloseSessions(filter)),
				errorOf(root.SetProperties(filter, map[string]string{"Hit": "1"}, nil)),
				errorOf(root.SubscribeSessions(filter, query("t"), qos.NewSubscribe())),
				errorOf(root.UnSubscribeSessions(filter, query("t"))),
				errorOf(root.RequestSessions(w.Context(), filter, "p", nil, 1)),
			} {
				w.refused(qos.ErrIllegalArgument, err)
				if !strings.Contains(fmt.Sprint(err), want) {
					t.Errorf("%s: got %v, want %s", filter, err, want)
				}
			}
		}
		w.equal(root.selects("not has Hit"), "root keep")

		// These only look like typos: any case, a property that is in use or expected, and a clause that narrows.
		for filter, want := range map[string]int{
			`$PRINCIPAL ne "keep"`: 1, `Connector ne "mine"`: 1, `Language ne "de"`: 2,
			`Principal is "keep"`: 0, `not $Transport ne "wss"`: 0,
		} {
			w.equal(must(root.UnSubscribeSessions(filter, query("t"))), want)
		}
	}, accepting("Connector", "Language"))
}

func TestAnExceptionThatSparesNobodyIsWarnedOf(t *testing.T) {
	run(t, func(w *world) {
		root := w.login("root")
		w.login("keep", propose("Team", "red"))
		for filter, want := range map[string]string{
			`Team ne "red" and not hasRoles "admin" and Desk is "7"`: ``,

			`Taem ne "red"`:                    `true no session has the property Taem, …; did you mean Team?`,
			`not has team`:                     `true no session has the property team, …; did you mean Team?`,
			`Desk ne "7"`:                      `true no session has the property Desk, …`,
			`Prinicpal ne "keep"`:              `true no session has the property Prinicpal, …; did you mean $Principal?`,
			`$Version ne "6"`:                  `true no session has the property $Version, …`,
			`not has $GatewayType`:             `false no session has the property $GatewayType, …`,
			`$Principal ne "kepe"`:             `true no session has $Principal "kepe", …; did you mean "keep"?`,
			`Team ne "rde"`:                    `true no session has Team "rde", …; did you mean "red"?`,
			`$Principal ne ""`:                 `true no session has $Principal "", …`,
			`not $Principal in "keep", "away"`: `false no session has $Principal "away", …`,
			`not hasRoles "admn"`:              `true no session has the role "admn", …; did you mean "admin"?`,
		} {
			got := ""
			for _, warning := range must(root.CheckFilter(filter)) {
				got += fmt.Sprint(warning.IsLikelySlip, " ", warning.Text)
			}
			w.equal(got, strings.Replace(want, "…", "so the filter spares none by it", 1))
		}
		w.equal(len(must(root.CheckFilter(strings.Repeat(`a ne "b" or `, 50)+"all"))), 10)
		w.equal(must(root.CloseSessions(`Desk ne "7" and has Team`)), 1)
	}, accepting("Team"))
}
