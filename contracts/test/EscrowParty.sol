// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Address} from "@openzeppelin/contracts/utils/Address.sol";
import {LowLevelCall} from "@openzeppelin/contracts/utils/LowLevelCall.sol";

/// @title A buyer or seller that is a contract, and behaves as it is told when money reaches it
contract EscrowParty {
    enum Manner {
        Accept,
        Refuse,
        Reenter,
        BurnGas
    }

    Manner private immutable MANNER;
    address private immutable ESCROW;

    uint128 public reentriesTried;
    uint128 public reentriesAllowed;
    bytes private _reentry;

    error Refused();

    constructor(Manner manner, address escrow) {
        MANNER = manner;
        ESCROW = escrow;
    }

    receive() external payable {
        onPaid();
    }

    function act(address target, bytes calldata data, uint256 value) external {
        Address.functionCallWithValue(target, data, value);
    }

    function planReentry(bytes calldata data) external {
        _reentry = data;
    }

    function onPaid() public {
        require(MANNER != Manner.Refuse, Refused());
        while (MANNER == Manner.BurnGas) ++reentriesTried;
        if (MANNER != Manner.Reenter) return;
        ++reentriesTried;
        if (LowLevelCall.callNoReturn(ESCROW, _reentry)) ++reentriesAllowed;
    }
}
