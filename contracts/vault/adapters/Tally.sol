// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.27;

import {Math} from "@openzeppelin/contracts/utils/math/Math.sol";
import {SafeCast} from "@openzeppelin/contracts/utils/math/SafeCast.sol";
import {Checkpoints} from "@openzeppelin/contracts/utils/structs/Checkpoints.sol";

/// A running total by time. Its window slides, so there is no boundary at which a limit can be used twice.
library Tally {
    using Checkpoints for Checkpoints.Trace208;

    function add(Checkpoints.Trace208 storage tally, uint256 amount) internal {
        tally.push(uint48(block.timestamp), tally.latest() + SafeCast.toUint208(amount));
    }

    /// What was added less than `window` seconds ago.
    function within(Checkpoints.Trace208 storage tally, uint256 window) internal view returns (uint256) {
        return tally.latest() - tally.upperLookupRecent(uint48(Math.saturatingSub(block.timestamp, window)));
    }
}
